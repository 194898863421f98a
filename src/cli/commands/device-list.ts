import type { Command } from 'commander';
import * as v from 'valibot';
import { type Device, deviceSchema } from '../../admin/devices/schemas.js';
import { clipped } from '../../admin/request-outcomes.js';
import { encodeJson } from '../../protocol/codecs/json.js';
import { callGateway } from '../control-request.js';
import { textOf } from '../../admin/readings/csv.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printTable } from '../output.js';
import { duration, formatAge } from '../times.js';

const MAX_VALUE = 40;

export function defineList(command: Command): void {
  command
    .description('show when each device was last seen, its last value, and whether it is overdue')
    .option('--overdue', 'only those that are overdue')
    .option('--overdue-after <duration>', 'such as 2h (default: three of its usual intervals)', duration)
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern device list --overdue'))
    .action(list);
}

async function list(options: CommonOptions & { overdue?: boolean; overdueAfter?: number }): Promise<void> {
  const input = { overdueAfterMs: options.overdueAfter };
  const all = await callGateway(await settingsFrom(options), 'device.list', input, v.array(deviceSchema));
  const devices = all.filter(({ overdue }) => overdue || !options.overdue);
  if (options.json) for (const line of encodeJson(devices, 2).toString().split('\n')) print(line);
  else if (all.length === 0) print('There are no devices yet. `postern device add` makes one.');
  else if (devices.length === 0) print('No device is overdue.');
  else printTable([['ID', 'NAME', 'STATE', 'LAST SEEN', 'LAST VALUE', 'IN'], ...devices.map(rowOf)]);
}

function rowOf(device: Device): string[] {
  const { id, name, lastSeen, lastValue, lastValuePath } = device;
  return [
    id,
    name ?? '',
    stateOf(device),
    lastSeen === null ? 'never' : formatAge(Date.now() - Date.parse(lastSeen)),
    lastValuePath === null ? '' : clipped(textOf(lastValue), MAX_VALUE),
    lastValuePath ?? '',
  ];
}

function stateOf({ blocked, overdue, lastSeen }: Device): string {
  if (blocked) return 'blocked';
  if (overdue) return 'OVERDUE';
  return lastSeen === null ? 'waiting' : 'ok';
}
