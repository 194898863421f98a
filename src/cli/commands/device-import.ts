import type { Command } from 'commander';
import { importDevices } from '../../admin/devices/add.js';
import { importedDevicesSchema } from '../../admin/devices/schemas.js';
import { UsageError } from '../../protocol/errors.js';
import { parseResult } from '../control-request.js';
import { lengthOption, runOnCredentials } from '../credential-request.js';
import { csvLine } from '../../admin/readings/csv.js';
import { counted } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption } from '../options.js';
import { print, printError, printJson } from '../output.js';

export function defineImport(command: Command): void {
  command
    .description('add the devices of a CSV file, all or none; prints the secrets that it had to make, as CSV')
    .argument('<file>', 'with the columns id and, optionally, secret and name')
    .addOption(lengthOption())
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern device import sensors.csv > new-secrets.csv'))
    .action(importFile);
}

async function importFile(file: string, options: CommonOptions & { length?: number }): Promise<void> {
  const { devices, ignored } = (await import('../device-file.js')).readDeviceFile(file);
  // Factory keys under another title must not be replaced by new ones unnoticed.
  const suspect = ignored.find((title) => /secret|key|psk|passw/i.test(title));
  if (suspect !== undefined && devices.every(({ secret }) => secret === undefined))
    throw new UsageError(
      `${file}: if the column "${suspect}" holds the secrets, name it "secret"; if not, delete it`,
    );
  if (ignored.length > 0) printError(`these columns are not read: ${ignored.join(', ')}`);

  const input = { devices, length: options.length };
  const answer = await runOnCredentials('device.import', input, options, (credentials, settings) =>
    importDevices(credentials, settings, input),
  );
  const result = parseResult(importedDevicesSchema, answer);
  if (options.json) return printJson(result);
  const { added, existing } = result;
  const summary = `${counted(added.length, 'device')} added${existing > 0 ? `, ${existing} already there` : ''}`;
  const made = added.flatMap(({ id, secret }) => (secret === undefined ? [] : csvLine([id, secret])));
  if (made.length === 0) return print(`${summary}.`);
  for (const line of ['id,secret', ...made]) print(line);
  printError(`${summary}; the ${counted(made.length, 'new secret')} will not be shown again`);
}
