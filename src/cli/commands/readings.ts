import { once } from 'node:events';
import { type Command, Option } from 'commander';
import * as v from 'valibot';
import { callControl } from '../../admin/control-client.js';
import { printable } from '../../admin/terminal.js';
import { UsageError } from '../../protocol/errors.js';
import { isValue, type Value } from '../../util/value.js';
import { positive } from '../arguments.js';
import { parseResult } from '../control-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { csvFormat, jsonFormat, type ReadingFormat, tableFormat } from '../reading-formats.js';
import { moment } from '../times.js';

interface ReadingsOptions extends CommonOptions {
  readonly since?: number;
  readonly until?: number;
  readonly last?: number;
  readonly csv?: boolean;
}

const itemSchema = v.union([
  v.object({ holders: v.array(v.string()) }),
  v.object({ readings: v.array(v.tuple([v.number(), v.number(), v.custom<Value>(isValue)])) }),
]);

export function define(command: Command): void {
  command
    .description('print the readings of a container, or of all containers below an address, oldest first')
    .argument('<address>', 'a path such as gateway/plant/boiler, or a resource ID')
    .option('--since <time>', 'from this time, such as 2h, yesterday or "2026-03-02 09:00"', moment)
    .option('--until <time>', 'before this time', moment)
    .option('--last <count>', 'only the newest so many of each container', positive)
    .addOption(new Option('--csv', 'print CSV').conflicts('json'))
    .addOption(jsonOption())
    .addOption(configOption())
    .addHelpText(
      'after',
      example(
        'postern readings gateway/plant/boiler --since 2h',
        'postern readings gateway/plant --since yesterday --until today --csv > plant.csv',
      ),
    )
    .action(printReadings);
}

async function printReadings(address: string, options: ReadingsOptions): Promise<void> {
  const { since, until, last, csv, json } = options;
  if ((since ?? -Infinity) > (until ?? Infinity)) throw new UsageError('--since is later than --until');
  const { dataDir } = await settingsFrom(options);
  const { stdout } = process;
  // CSV in a file keeps every character. Anywhere else, a device's text must not control the terminal.
  const shown = csv && !stdout.isTTY ? String : printable;
  const write = async (lines: readonly string[]): Promise<void> => {
    if (!stdout.write(lines.map((line) => `${shown(line)}\n`).join(''))) await once(stdout, 'drain');
  };

  let paths: readonly string[] = [];
  let format: ReadingFormat = jsonFormat();
  const onItem = async (value: Value): Promise<void> => {
    const item = parseResult(itemSchema, value);
    if ('holders' in item) {
      paths = item.holders;
      if (!json) format = csv ? csvFormat(paths) : tableFormat(paths);
      return;
    }
    const page = item.readings.map(([holder, time, content]) => ({
      container: paths.length > 1 ? paths[holder] : undefined,
      time,
      value: content,
    }));
    await write(format.lines(page));
  };
  await callControl(dataDir, 'readings', { address, since, until, last }, { onItem });
  await write(format.end());
}
