import type { Command } from 'commander';
import * as v from 'valibot';
import { ask } from '../control-request.js';
import { moment } from '../format.js';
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
      const result = await ask(await settingsFrom(options), 'clock.accept', {}, resultSchema);
      if (options.json) printJson(result);
      else print(`The gateway's time was ${moment(result.before)}, and is now ${moment(result.time)}.`);
    });
}
