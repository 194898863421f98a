import type { Command } from 'commander';
import { type OutboxListing, outboxListingSchema, outboxTargetsSchema } from '../../admin/outbox-schemas.js';
import { callGateway } from '../control-request.js';
import { describeGap, formatBytes } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson, printTable } from '../output.js';

interface Options extends CommonOptions {
  readonly all?: boolean;
}

const NOTHING = 'Nothing is waiting.';
const UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['min', 60],
] as const;

export function define(command: Command): void {
  withCommonOptions(command)
    .description('list each target that something waits for, with its backlog and last error')
    .addHelpText('after', example('postern outbox --config gateway.yaml'))
    .action(async (options: Options) => {
      const listing = await callGateway(await settingsFrom(options), 'outbox.list', {}, outboxListingSchema);
      if (options.json) printJson(listing);
      else printListing(listing);
    });

  const retry = withCommonOptions(command.command('retry'))
    .description('try now, without waiting for the next attempt')
    .argument('[targets...]', 'by ID or target, as in the list (default: all)')
    .addHelpText('after', example('postern outbox retry --config gateway.yaml'))
    .action((targets: string[]) =>
      act('outbox.retry', 'Retrying', targets, retry.optsWithGlobals<Options>()),
    );

  const purge = withCommonOptions(command.command('purge'))
    .description('drop what waits; it is counted as lost')
    .argument('[targets...]', 'by ID or target, as in the list')
    .option('--all', 'every target')
    .addHelpText('after', example('postern outbox purge http://192.0.2.7:9000 --config gateway.yaml'))
    .action((targets: string[]) => act('outbox.purge', 'Dropped', targets, purge.optsWithGlobals<Options>()));
}

function withCommonOptions(command: Command): Command {
  return command.addOption(configOption()).addOption(jsonOption());
}

async function act(name: string, verb: string, targets: string[], options: Options): Promise<void> {
  const input = { targets, all: options.all };
  const affected = await callGateway(await settingsFrom(options), name, input, outboxTargetsSchema);
  if (options.json) return printJson(affected);
  if (affected.length === 0) return print(NOTHING);
  print(...affected.map(({ backlog, target, kind }) => `${verb} ${backlog} for ${target} (${kind}).`));
}

function printListing({ targets, droppedBy, gaps }: OutboxListing): void {
  const rows = targets.map((each) => [
    each.id,
    each.kind,
    each.target,
    each.state,
    String(each.backlog),
    formatBytes(each.bytes),
    each.waitingSeconds === undefined ? '' : formatWait(each.waitingSeconds),
    each.lastError ?? '',
  ]);
  if (rows.length === 0) print(NOTHING);
  else printTable([['ID', 'KIND', 'TARGET', 'STATE', 'BACKLOG', 'SIZE', 'OLDEST', 'LAST ERROR'], ...rows]);
  const losses = Object.entries(droppedBy).flatMap(([reason, count]) =>
    count > 0 ? `${count} ${reason}` : [],
  );
  if (losses.length > 0) print('', `Dropped: ${losses.join(', ')}.`);
  print(...gaps.map((gap) => `Gap: ${describeGap(gap)}`));
}

function formatWait(seconds: number): string {
  const [unit, size] = UNITS.find(([, each]) => seconds >= 2 * each) ?? ['s', 1];
  return `${Math.floor(seconds / size)} ${unit}`;
}
