import type { Command } from 'commander';
import { claimsOf } from '../../authorization/tokens/trusted-issuers.js';
import { readTextFile } from '../../config/text-file.js';
import { UsageError } from '../../protocol/errors.js';
import { asString } from '../../util/value.js';
import { changeBlockList } from '../credential-request.js';
import { type CommonOptions, configOption, example, jsonOption } from '../options.js';

interface Options extends CommonOptions {
  readonly tokenFile?: string;
}

export function defineRevoke(command: Command): void {
  defineChange(
    command.description('refuse one token from now on; at an IN-CSE, on its gateways too'),
    'revoke',
    'Revoked',
  );
}

export function defineReinstate(command: Command): void {
  defineChange(command.description('accept a revoked token again'), 'reinstate', 'Reinstated');
}

function defineChange(command: Command, action: 'revoke' | 'reinstate', done: string): void {
  command
    .argument('[id]', 'its Token-ID, which is the jti claim')
    .option('--token-file <file>', 'a file that holds the token, in place of its ID')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example(`postern token ${action} --token-file fitter.jwt --config gateway.yaml`))
    .action(async (given: string | undefined, options: Options) => {
      const id = await tokenIdOf(given, options);
      await changeBlockList(`token.${action}`, { id }, options, `${done} the token ${id}.`);
    });
}

async function tokenIdOf(given: string | undefined, { tokenFile }: Options): Promise<string> {
  // A whole token in place of its ID must not be listed as an ID that nobody has.
  if (given !== undefined && tokenFile === undefined) return (await claimedId(given)) ?? given;
  if (given !== undefined || tokenFile === undefined)
    throw new UsageError('give either a Token-ID or --token-file');
  const id = await claimedId(readTextFile(tokenFile).trim());
  if (id === undefined) throw new UsageError(`${tokenFile} holds no token with a jti`);
  return id;
}

function claimedId(token: string): Promise<string | undefined> {
  return claimsOf(token).then(
    ({ jti }) => asString(jti),
    () => undefined,
  );
}
