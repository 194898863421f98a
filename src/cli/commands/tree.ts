import type { Command } from 'commander';
import { parentOf } from '../../policy/resource-patterns.js';
import { positive, typeName } from '../arguments.js';
import { listBelow, type ListedResource } from '../list-below.js';
import { example } from '../options.js';
import { print, printJson } from '../output.js';
import { addSessionOptions, ADDRESS_HELP, inSession, type SessionOptions } from '../session.js';

interface TreeOptions extends SessionOptions {
  readonly depth?: number;
  readonly instances?: boolean;
}

interface Branch extends ListedResource {
  readonly children: Branch[];
}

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

/** Nests the resources by path. One whose parent the originator may not see becomes a root. */
function buildTree(listed: readonly ListedResource[]): Branch[] {
  const found = new Map<string, Branch>(listed.map((each) => [each.path, { ...each, children: [] }]));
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
