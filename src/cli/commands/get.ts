import type { Command } from 'commander';
import { Operation } from '../../protocol/primitive.js';
import { printResource } from '../content.js';
import { example } from '../options.js';
import { addSessionOptions, ADDRESS_HELP, inSession, type SessionOptions } from '../session.js';

export function define(command: Command): void {
  addSessionOptions(command.description('show a resource').argument('<address>', ADDRESS_HELP))
    .addHelpText(
      'after',
      example(
        'postern get gateway/plant/boiler/la',
        'postern get coaps://pi.local/gateway/plant --secret-file pump.json',
      ),
    )
    .action((address: string, options: SessionOptions) =>
      inSession(address, options, async (session) => {
        printResource(await session.send({ op: Operation.retrieve }), options.json);
      }),
    );
}
