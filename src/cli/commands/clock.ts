import type { Command } from 'commander';
import * as v from 'valibot';
import { callGateway } from '../control-request.js';
import { formatTime } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

const EXAMPLE = example('date && postern clock accept');
const resultSchema = v.object({ before: v.string(), time: v.string() });

export function define(command: Command): void {
  command.description("settle the gateway's doubt about the system clock").addHelpText('after', EXAMPLE);
  command
    .command('accept')
    .description('believe the system clock as it is now, though it jumped; check it first')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', EXAMPLE)
    .action(async (options: CommonOptions) => {
      const result = await callGateway(await settingsFrom(options), 'clock.accept', {}, resultSchema);
      if (options.json) printJson(result);
      else
        print(`The gateway's time was ${formatTime(result.before)}, and is now ${formatTime(result.time)}.`);
    });
}
