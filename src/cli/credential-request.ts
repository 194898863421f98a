// What the commands that change credentials.json share. They work whether or not a gateway runs.
import { Option } from 'commander';
import { type BlockCommandName, runBlockCommand } from '../admin/block-commands.js';
import { callControl, NotRunningError } from '../admin/control-client.js';
import { createLogger } from '../admin/logger.js';
import { Credentials } from '../authentication/credentials.js';
import { homeOf, type Settings } from '../config/schema.js';
import type { Fields, Value } from '../util/value.js';
import { positive } from './arguments.js';
import { type CommonOptions, settingsFrom } from './options.js';
import { print, printError, printJson } from './output.js';

export interface CredentialOptions extends CommonOptions {
  readonly keepSubscriptions?: boolean;
}

export const ID_HELP = 'an AE-ID or CSE-ID, such as Cpump or /mn-2';

export const SECRET_NOTICE =
  'Use them as the PSK identity and key, or as user name and password. The secret is not shown again.';

export function lengthOption(): Option {
  const help = 'the length of a new secret, from 16 to 32; tinydtls needs 16';
  return new Option('--length <characters>', help).argParser(positive);
}

export function keepSubscriptionsOption(): Option {
  return new Option('--keep-subscriptions', "let the ID's subscriptions, stored writes and acec rules go on");
}

/** Runs a control command in the gateway or, if none is running, `offline` on the file. */
export async function runOnCredentials(
  command: string,
  input: Fields,
  options: CommonOptions,
  offline: (credentials: Credentials, settings: Settings) => Value | Promise<Value>,
): Promise<Value> {
  const settings = await settingsFrom(options);
  const { dataDir } = settings;
  try {
    return await callControl(dataDir, command, input);
  } catch (error) {
    if (!(error instanceof NotRunningError)) throw error;
  }
  const result = await offline(
    new Credentials(dataDir, homeOf(settings), createLogger(settings.log)),
    settings,
  );
  // If a gateway started meanwhile, `credential.list` makes it reload the file. If none runs, say so, since --config may
  // be wrong.
  await callControl(dataDir, 'credential.list').catch(() => {
    if (!options.json) printError(`no gateway is running, so this used the file in ${dataDir}`);
  });
  return result;
}

/** Changes the block list, and prints `done` or the JSON. */
export async function changeBlockList(
  command: BlockCommandName,
  given: Fields,
  options: CredentialOptions,
  done: string,
): Promise<void> {
  const input = { ...given, keepSubscriptions: options.keepSubscriptions };
  const result = await runOnCredentials(command, input, options, ({ blockList }, settings) =>
    runBlockCommand(command, input, blockList, settings),
  );
  if (options.json) return printJson(result);
  print(done);
  if (!command.startsWith('certificate') && (await settingsFrom(options)).cse.role === 'in')
    print(reachOf(command, given));
}

function reachOf(command: BlockCommandName, { id }: Fields): string {
  return command.startsWith('device') && typeof id === 'string' && id.startsWith('C')
    ? `That is an AE of this IN-CSE. For a gateway's AE, write its ID as in /mn-7/${id}.`
    : 'The gateways that take policies get this too; "postern fleet versions" shows which have.';
}

export function printSuspension({ keepSubscriptions, json }: CredentialOptions): void {
  if (!keepSubscriptions && !json)
    print('Any subscription or acec rule that this ID made earlier is suspended until it is updated.');
}
