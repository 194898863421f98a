import type { Command } from 'commander';
import { Operation } from '../../protocol/primitive.js';
import { confirm, describeSubtree, yesOption } from '../confirm-delete.js';
import { example } from '../options.js';
import { print, printJson } from '../output.js';
import { addSessionOptions, ADDRESS_HELP, inSession, type SessionOptions } from '../session.js';

export function define(command: Command): void {
  addSessionOptions(
    command
      .description('delete a resource and all below it')
      .argument('<address>', ADDRESS_HELP)
      .addOption(yesOption()),
  )
    .addHelpText('after', example('postern delete gateway/plant/boiler'))
    .action((address: string, options: SessionOptions & { yes?: boolean }) =>
      inSession(address, options, async (session) => {
        // Counting reads the subtree, which could spend a rule's limit. So a script's Delete is its only request.
        const below = process.stdin.isTTY ? await describeSubtree(session) : undefined;
        const subject = below === undefined ? address : `${address} with ${below}`;
        if (below !== undefined) await confirm(`Delete ${subject}?`, options);
        await session.send({ op: Operation.delete });
        if (options.json) printJson({ deleted: address });
        else print(`Deleted ${subject}.`);
      }),
    );
}
