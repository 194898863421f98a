import type { Command } from 'commander';
import { attributesIn } from '../../network/routing/next-hop.js';
import { UsageError } from '../../protocol/errors.js';
import { Operation } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { resourceType, rootOf } from '../arguments.js';
import { ATTRIBUTES_HELP, contentOf, FILE_HELP, printResource } from '../content.js';
import { example, settingsFrom } from '../options.js';
import { warnIfOwnerIsRefused } from '../owner-warning.js';
import { addSessionOptions, ADDRESS_HELP, inSession, type SessionOptions } from '../session.js';

/** Defaults for the attributes that the standard requires of an AE. */
const AE_DEFAULTS = { api: 'Npostern', rr: false, srv: ['3'] };

export function define(command: Command): void {
  command
    .description('create a resource')
    .argument('<parent>', ADDRESS_HELP)
    .argument('<type>', 'such as ae, container, contentInstance or cin', resourceType)
    .argument('[attributes...]', ATTRIBUTES_HELP)
    .option('-f, --file <file>', FILE_HELP);
  addSessionOptions(command)
    .addHelpText(
      'after',
      example(
        'postern create gateway ae rn=plant --from Cplant',
        'postern create gateway/plant container rn=boiler mni=100 --from Cplant',
        'postern create coap://127.0.0.1/gateway/plant/boiler cin con=21.5 --from Cplant',
      ),
    )
    .action(create);
}

async function create(
  parent: string,
  ty: number,
  pairs: string[],
  options: SessionOptions & { file?: string },
): Promise<void> {
  const { root = rootOf(ty), attributes } = await contentOf(pairs, options.file);
  if (root === undefined) throw new UsageError(`for type ${ty}, give the whole {"m2m:…": {…}} in --file`);
  const pc = { [root]: ty === ResourceType.ae ? { ...AE_DEFAULTS, ...attributes } : attributes };
  await inSession(parent, options, async (session) => {
    const response = await session.send({ op: Operation.create, ty, pc });
    printResource(response, options.json);
    if (session.local && options.from === undefined)
      await warnIfOwnerIsRefused(session, await settingsFrom(options), attributesIn(response));
  });
}
