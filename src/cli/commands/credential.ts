import type { Command } from 'commander';
import { callControl, NotRunningError } from '../../admin/control-client.js';
import { type CredentialAction, credentialCommands } from '../../admin/control-credentials.js';
import { createLogger } from '../../admin/logger.js';
import { homeOf } from '../../config/schema.js';
import { Credentials } from '../../authentication/credentials.js';
import { type Fields, isFields, asString, type Value } from '../../protocol/value.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printError, printJson, printTable } from '../output.js';

export function define(command: Command): void {
  command
    .description('manage the secrets by which devices prove their IDs')
    .addHelpText('after', example('postern credential add Cpump --config gateway.yaml'));

  const subcommand = (action: CredentialAction, description: string, show: (result: Value) => void): void => {
    const named = action !== 'list';
    const child = command
      .command(action)
      .description(description)
      .addOption(configOption())
      .addOption(jsonOption());
    if (named) child.argument('<id>', 'an AE-ID or CSE-ID, such as Cpump or /mn-2');
    child.addHelpText(
      'after',
      example(`postern credential ${action}${named ? ' Cpump' : ''} --config gateway.yaml`),
    );
    child.action(async () => {
      const options = child.opts<CommonOptions>();
      (options.json ? printJson : show)(await run(action, { id: child.args[0] }, options));
    });
  };
  subcommand(
    'add',
    'make a secret for an ID, and show it once; the ID is then refused without it',
    showSecret,
  );
  subcommand('list', 'list the IDs that have a credential', showList);
  subcommand(
    'rotate',
    'replace the secret of an ID, and end the connections that used the old one',
    showSecret,
  );
  subcommand('remove', 'remove the credential of an ID, and end its connections', showRemoval);
}

async function run(action: CredentialAction, input: Fields, options: CommonOptions): Promise<Value> {
  const settings = await settingsFrom(options);
  const { dataDir } = settings;
  try {
    return await callControl(dataDir, `credential.${action}`, input);
  } catch (error) {
    if (!(error instanceof NotRunningError)) throw error;
  }
  const credentials = new Credentials(dataDir, homeOf(settings), createLogger(settings.log));
  const result = await credentialCommands(credentials)[`credential.${action}`](input);
  // If a gateway started meanwhile, `credential.list` makes it reload the file. If none runs, say so, since --config may
  // be wrong.
  await callControl(dataDir, 'credential.list').catch(() => {
    if (!options.json) printError(`no gateway is running, so this used the file in ${dataDir}`);
  });
  return result;
}

function member(result: Value, name: string): string {
  return (isFields(result) ? asString(result[name]) : undefined) ?? '';
}

function showSecret(result: Value): void {
  printTable(['identity', 'secret'].map((name) => [name, member(result, name)]));
  print(
    '',
    'Use them as the PSK identity and key, or as user name and password. The secret is not shown again.',
  );
}

function showList(result: Value): void {
  const rows = (Array.isArray(result) ? result : []).map((entry) => [
    member(entry, 'identity'),
    member(entry, 'issued'),
  ]);
  if (rows.length === 0) print('No ID has a credential.');
  else printTable([['IDENTITY', 'ISSUED'], ...rows]);
}

function showRemoval(result: Value): void {
  print(
    `Removed the credential of ${member(result, 'identity')}.`,
    'Unless requireAuthentication is set, anyone may now claim that ID: take it out of your policies too.',
  );
}
