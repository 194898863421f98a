import type { Command } from 'commander';
import * as v from 'valibot';
import { parentOf } from '../../policy/resource-patterns.js';
import { OperatorError } from '../../protocol/errors.js';
import { Operation } from '../../protocol/primitive.js';
import { ResultContent } from '../../protocol/request.js';
import { ANNOUNCED, isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { asNumber } from '../../protocol/value.js';
import { attributesIn } from '../../network/routing/next-hop.js';
import { positive, typeName } from '../arguments.js';
import { example } from '../options.js';
import { print, printJson } from '../output.js';
import {
  addSessionOptions,
  ADDRESS_HELP,
  inSession,
  type CliConnection,
  type SessionOptions,
} from '../session.js';

interface TreeOptions extends SessionOptions {
  readonly depth?: number;
  readonly instances?: boolean;
}

interface Branch {
  readonly name: string;
  readonly path: string;
  readonly type: number;
  readonly children: Branch[];
}

const referencesSchema = v.optional(
  v.array(v.object({ nm: v.string(), typ: v.number(), val: v.string() })),
  [],
);
const BRANCH_TYPES = Object.values(ResourceType)
  .flatMap((type) => [type, type + ANNOUNCED])
  .filter((type) => !isInstanceType(type));

export function define(command: Command): void {
  command
    .description('show the resources below an address')
    .argument('[address]', `${ADDRESS_HELP} (default: the whole gateway)`)
    .option('--depth <levels>', 'how far down to go', positive)
    .option('--instances', 'list the readings too');
  addSessionOptions(command)
    .addHelpText(
      'after',
      example('postern tree', 'postern tree mqtt://127.0.0.1/gateway/plant --from Cplant'),
    )
    .action((address: string | undefined, options: TreeOptions) =>
      inSession(address ?? '-', options, async (session) => {
        const branches = buildTree(await listBelow(session, options));
        if (options.json) printJson(branches);
        else if (branches.length === 0) print('There is nothing below it to show.');
        else {
          const highest = branches.reduce((best, each) => (depthOf(each) < depthOf(best) ? each : best));
          print(parentOf(highest.path));
          printBranches(branches, '', parentOf(highest.path));
        }
      }),
    );
}

async function listBelow(
  session: CliConnection,
  { depth, instances }: TreeOptions,
): Promise<Map<string, Branch>> {
  const found = new Map<string, Branch>();
  for (let ofst: number | undefined; ;) {
    const fc = { lvl: depth, ofst, ty: instances ? undefined : BRANCH_TYPES };
    const response = await session.send({ op: Operation.retrieve, rcn: ResultContent.references, fc });
    const page = v.safeParse(referencesSchema, attributesIn(response).rrf);
    if (!page.success) throw new OperatorError('the answer is no list of references');
    const known = found.size;
    for (const { nm, typ, val } of page.output)
      found.set(val, { name: nm, path: val, type: typ, children: [] });
    ofst = asNumber(response.cnot);
    if (ofst === undefined || found.size === known) return found;
  }
}

/** Nests the resources by path. One whose parent the originator may not see becomes a root. */
function buildTree(found: Map<string, Branch>): Branch[] {
  const top: Branch[] = [];
  const order = new Intl.Collator('en', { numeric: true });
  for (const branch of [...found.values()].sort((first, second) => order.compare(first.path, second.path)))
    (found.get(parentOf(branch.path))?.children ?? top).push(branch);
  return top;
}

function printBranches(branches: readonly Branch[], indent: string, above: string): void {
  for (const [index, { path, type, children }] of branches.entries()) {
    const last = index === branches.length - 1;
    const name = path.startsWith(`${above}/`) ? path.slice(above.length + 1) : path;
    print(`${indent}${last ? '└─' : '├─'} ${name}  (${typeName(type)})`);
    printBranches(children, indent + (last ? '   ' : '│  '), path);
  }
}

function depthOf({ path }: Branch): number {
  return path.split('/').length;
}
