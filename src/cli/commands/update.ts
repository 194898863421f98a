import type { Command } from 'commander';
import { UsageError } from '../../protocol/errors.js';
import { Operation } from '../../protocol/primitive.js';
import { isFields } from '../../util/value.js';
import { resourceType, rootOf } from '../arguments.js';
import { ATTRIBUTES_HELP, contentOf, FILE_HELP, printResource } from '../content.js';
import { example } from '../options.js';
import {
  addSessionOptions,
  ADDRESS_HELP,
  inSession,
  type CliConnection,
  type SessionOptions,
} from '../session.js';

export function define(command: Command): void {
  command
    .description('change attributes of a resource; null removes one')
    .argument('<address>', ADDRESS_HELP)
    .argument('[attributes...]', ATTRIBUTES_HELP)
    .option('-f, --file <file>', FILE_HELP)
    .option('--type <type>', "the resource's type, which is needed with a URL", resourceType);
  addSessionOptions(command)
    .addHelpText(
      'after',
      example(
        'postern update gateway/plant/boiler mni=500 lbl=hot,basement',
        'postern update http://127.0.0.1:8080/gateway/plant/boiler mia=null --type container --from Cplant',
      ),
    )
    .action(update);
}

async function update(
  address: string,
  pairs: string[],
  options: SessionOptions & { file?: string; type?: number },
): Promise<void> {
  const { root, attributes } = await contentOf(pairs, options.file);
  if (Object.keys(attributes).length === 0)
    throw new UsageError('name an attribute to change, as name=value');
  await inSession(address, options, async (session) => {
    const name = root ?? rootOf(options.type ?? 0) ?? (await lookUpRoot(session));
    printResource(await session.send({ op: Operation.update, pc: { [name]: attributes } }), options.json);
  });
}

/** Retrieves the resource as the admin to learn its type. Another originator may lack the privilege, or consume a limit. */
async function lookUpRoot(session: CliConnection): Promise<string> {
  const { pc } = session.local ? await session.send({ op: Operation.retrieve, fr: undefined }) : {};
  const [root] = isFields(pc) ? Object.keys(pc) : [];
  if (root === undefined) throw new UsageError('say what the resource is, as in --type container');
  return root;
}
