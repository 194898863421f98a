import { once } from 'node:events';
import type { Command } from 'commander';
import { callControl } from '../../admin/control-client.js';
import { type WatchItem, watchItemSchema } from '../../admin/command-schemas.js';
import { OperatorError } from '../../protocol/errors.js';
import { parseResult } from '../control-request.js';
import { counted } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printError } from '../output.js';

export function define(command: Command): void {
  command
    .description('show each request as it is decided, until Ctrl-C')
    .option('--refusals', 'show only what is refused')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern watch --refusals'))
    .action(watch);
}

async function watch(options: CommonOptions & { refusals?: boolean }): Promise<void> {
  const { dataDir } = await settingsFrom(options);
  await callControl(
    dataDir,
    'watch',
    { refusals: options.refusals },
    {
      async onItem(value) {
        const item = parseResult(watchItemSchema, value);
        if (item.kind === 'started') printError('watching; Ctrl-C ends it');
        else print(options.json ? JSON.stringify(item) : lineOf(item));
        if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
      },
    },
  );
  throw new OperatorError('the gateway has stopped');
}

function lineOf(item: Exclude<WatchItem, { kind: 'started' }>): string {
  if (item.kind === 'dropped') return `(${counted(item.count, 'decision')} came too fast to show)`;
  const { time, outcome, status, from, operation, target, via, address, cause } = item;
  const request = `${from || '(no From)'} ${operation} ${target} (${address ? `${via} ${address}` : via})`;
  return `${time.slice(11)} ${outcome.padEnd(8)} ${status} ${request}${cause ? `: ${cause}` : ''}`;
}
