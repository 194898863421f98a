import { randomBytes } from 'node:crypto';
import type { Command } from 'commander';
import { algorithmsFor, readKey } from '../../authorization/tokens/keys.js';
import { MAX_TOKEN, readToken } from '../../authorization/tokens/token.js';
import { ANY_HOME } from '../../config/setting-types.js';
import { compileOriginators } from '../../policy/originator-patterns.js';
import { parseReadableRule } from '../../policy/text/rule-syntax.js';
import { readAddress } from '../../protocol/address.js';
import { UsageError } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { ROLE_ID } from '../../resources/types/role.js';
import { RequestError } from '../../util/request-error.js';
import { type Fields, quote } from '../../util/value.js';
import { example, jsonOption } from '../options.js';
import { print, printJson } from '../output.js';
import { defineReinstate, defineRevoke } from './token-revoke.js';

interface Options {
  readonly key: string;
  readonly issuer: string;
  readonly holder: string;
  readonly algorithm?: string;
  readonly audience?: string[];
  readonly role?: string[];
  readonly resource?: string[];
  readonly operation?: string[];
  readonly lifetime: string;
  readonly json?: boolean;
}

const EXAMPLE =
  'postern token issue --key issuer.key --issuer example.org --holder /mn-1/Cfitter --resource gateway/door --operation retrieve';
/** A gateway's clock may be this far behind the issuer's. */
const SKEW_SECONDS = 60;

export function define(command: Command): void {
  command.description('work with tokens').addHelpText('after', example(EXAMPLE));
  command
    .command('issue')
    .description('sign a token that gives its holder roles, or operations on resources')
    .requiredOption('--key <file>', "the issuer's private key (PEM), or its shared secret")
    .requiredOption('--issuer <id>', 'its id in authorization.issuers')
    .requiredOption('--holder <id>', 'the originator that may use it')
    .option('--audience <id...>', 'the gateways that are to accept it (default: any that knows the issuer)')
    .option('--role <role...>', 'Role-IDs such as fitter@example.org')
    .option('--resource <address...>', 'where the roles and operations hold')
    .option('--operation <name...>', 'create, retrieve, update, delete, notify, discover or all')
    .option('--lifetime <seconds>', 'how long it holds', '3600')
    .option('--algorithm <name>', 'what to sign with (default: the usual one for the key)')
    .addOption(jsonOption())
    .addHelpText('after', example(EXAMPLE))
    .action(issue);
  defineRevoke(command.command('revoke'));
  defineReinstate(command.command('reinstate'));
}

async function issue(options: Options): Promise<void> {
  const claims = claimsFor(options);
  const key = readKey(options.key, 'private');
  const algorithms = algorithmsFor(key);
  const alg = options.algorithm ?? algorithms[0];
  if (alg === undefined || !algorithms.includes(alg))
    throw new UsageError(
      `${options.key} can sign with ${algorithms.join(', ') || 'no algorithm that a gateway accepts'}`,
    );
  const { SignJWT } = await import('jose/jwt/sign');
  const token = await new SignJWT(claims).setProtectedHeader({ alg, typ: 'JWT' }).sign(key);
  if (token.length > MAX_TOKEN) throw new UsageError(`the token would be over ${MAX_TOKEN} characters`);
  if (options.json) printJson({ token, claims });
  else print(token);
}

function claimsFor({ issuer, holder, audience, role, resource, operation, lifetime }: Options): Fields {
  const refuseIf = (wrong: boolean, message: string): void => {
    if (wrong) throw new UsageError(message);
  };
  refuseIf(
    !/^[1-9]\d{0,8}$/.test(lifetime),
    `--lifetime must be a number of seconds, not ${quote(lifetime)}`,
  );
  refuseIf(
    absoluteId(holder, ANY_HOME) === undefined,
    `--holder must be an AE-ID or a CSE-ID, not ${quote(holder)}`,
  );
  refuseIf(!role && !operation, 'a token needs --role, or --operation with --resource');
  refuseIf(!!operation && !resource, '--operation needs --resource');
  for (const id of role ?? []) refuseIf(!ROLE_ID.test(id), `--role must be name@issuer, not ${quote(id)}`);
  for (const address of resource ?? [])
    refuseIf(!readAddress(address, ANY_HOME), `--resource ${quote(address)} is no address`);
  const now = Math.floor(Date.now() / 1000);
  try {
    const pv = operation && {
      acr: [parseReadableRule({ originators: [holder], operations: operation }, ANY_HOME)],
    };
    const claims = {
      tkvr: '1',
      jti: `${randomBytes(12).toString('base64url')}@${issuer}`,
      iss: issuer,
      azp: holder,
      nbf: now - SKEW_SECONDS,
      exp: now + Number(lifetime),
      tkps: { pm: [{ ...(resource && { ris: resource }), ...(pv && { pv }), ...(role && { rids: role }) }] },
    };
    readToken(claims, '', ANY_HOME);
    if (audience) compileOriginators(audience, ANY_HOME);
    return { ...claims, ...(audience && { aud: audience }) };
  } catch (error) {
    throw error instanceof RequestError ? new UsageError(error.message) : error;
  }
}
