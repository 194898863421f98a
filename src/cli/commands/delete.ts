import type { Command } from 'commander';
import { Operation } from '../../protocol/primitive.js';
import { example } from '../options.js';
import { print, printJson } from '../output.js';
import { addSessionOptions, ADDRESS_HELP, inSession, type SessionOptions } from '../session.js';

export function define(command: Command): void {
  addSessionOptions(
    command.description('delete a resource and all below it').argument('<address>', ADDRESS_HELP),
  )
    .addHelpText('after', example('postern delete gateway/plant/boiler'))
    .action((address: string, options: SessionOptions) =>
      inSession(address, options, async (session) => {
        await session.send({ op: Operation.delete });
        if (options.json) printJson({ deleted: address });
        else print(`Deleted ${address}.`);
      }),
    );
}
