import { join } from 'node:path';
import type { Command } from 'commander';
import { CREDENTIAL_FILE, readCredentialFile } from '../../authentication/credential-file.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson, printTable } from '../output.js';

const COLUMNS = ['kind', 'value', 'holder', 'since', 'source'] as const;

export function define(command: Command): void {
  command
    .description('list the blocked IDs, and the revoked tokens and certificates')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern blocked --config gateway.yaml'))
    .action(list);
}

async function list(options: CommonOptions): Promise<void> {
  const { dataDir } = await settingsFrom(options);
  const { blocked } = readCredentialFile(join(dataDir, CREDENTIAL_FILE));
  if (options.json) return printJson(blocked);
  if (blocked.length === 0) return print(`Nothing is blocked or revoked in ${dataDir}.`);
  printTable([
    COLUMNS.map((column) => column.toUpperCase()),
    ...blocked.map((entry) => COLUMNS.map((column) => entry[column] ?? '')),
  ]);
}
