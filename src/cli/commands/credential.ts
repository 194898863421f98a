import type { Command } from 'commander';
import { type CredentialAction, credentialCommands } from '../../admin/control-credentials.js';
import { asString, isFields, type Value } from '../../util/value.js';
import {
  type CredentialOptions,
  ID_HELP,
  keepSubscriptionsOption,
  lengthOption,
  printSuspension,
  runOnCredentials,
  SECRET_NOTICE,
} from '../credential-request.js';
import { configOption, example, jsonOption } from '../options.js';
import { print, printJson, printTable } from '../output.js';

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
    if (named) child.argument('<id>', ID_HELP).addOption(keepSubscriptionsOption());
    if (action === 'add' || action === 'rotate') child.addOption(lengthOption());
    child.addHelpText(
      'after',
      example(`postern credential ${action}${named ? ' Cpump' : ''} --config gateway.yaml`),
    );
    child.action(async () => {
      const options = child.opts<CredentialOptions & { length?: number }>();
      const name = `credential.${action}` as const;
      const input = {
        id: child.args[0],
        keepSubscriptions: options.keepSubscriptions,
        length: options.length,
      };
      const result = await runOnCredentials(name, input, options, (credentials) =>
        credentialCommands(credentials)[name](input),
      );
      if (options.json) return printJson(result);
      show(result);
      if (named) printSuspension(options);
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

function member(result: Value, name: string): string {
  return (isFields(result) ? asString(result[name]) : undefined) ?? '';
}

function showSecret(result: Value): void {
  printTable(['identity', 'secret'].map((name) => [name, member(result, name)]));
  print('', SECRET_NOTICE);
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
    'Unless requireAuthentication is set, anyone may now claim that ID: `postern device block` prevents that.',
  );
}
