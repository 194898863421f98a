// The connection used by `get`, `create`, `update`, `delete` and `tree`: the control socket, or a URL.
import { randomUUID } from 'node:crypto';
import type { Command } from 'commander';
import { callControl } from '../admin/control-client.js';
import { parsePlainJson } from '../config/json.js';
import { loadSettings } from '../config/load.js';
import { homeOf, type Settings } from '../config/schema.js';
import { readTextFile } from '../config/text-file.js';
import { readCertificate, readPrivateKey } from '../config/tls-files.js';
import type { ClientSecurity } from '../protocol/binding.js';
import { OperatorError, RequestError, UsageError } from '../protocol/errors.js';
import { isLoopbackHost } from '../protocol/network.js';
import { causeOf, isResponse, type ResponsePrimitive } from '../protocol/primitive.js';
import { isUrl, schemeOf } from '../protocol/schemes.js';
import { isSuccess, Status } from '../protocol/status.js';
import { type Fields, isFields } from '../util/value.js';
import { positive } from './arguments.js';
import { type CommonOptions, configOption, jsonOption, settingsFrom } from './options.js';

export interface SessionOptions extends CommonOptions {
  readonly from?: string;
  readonly cse?: string;
  readonly secretFile?: string;
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly timeout?: number;
}

export interface CliConnection {
  readonly local: boolean;
  /** Sends to the address. Any answer but a success is thrown. */
  send(request: Fields): Promise<ResponsePrimitive>;
}

export const ADDRESS_HELP =
  'a path such as gateway/plant, a resource ID, or a coap, mqtt or http URL with either';

const URL_OPTIONS = ['cse', 'secretFile', 'ca', 'cert', 'key', 'timeout'] as const;
const HINTS = new Map<number, string>([
  [Status.noPrivilege, '; `postern explain` on the gateway says why'],
  [Status.securityAssociationRequired, '; give --secret-file, or another --from'],
]);
const DEFAULT_TIMEOUT = 10;
const LIMITS = { payloadBytes: 64 << 20, nesting: 128 };

export function addSessionOptions(command: Command): Command {
  return command
    .option('--from <id>', 'the originator (default: the admin, or the ID of the credential)')
    .addOption(configOption())
    .addOption(jsonOption())
    .optionsGroup('Options for a URL:')
    .option('--secret-file <file>', 'holds the secret, or the output of `postern credential add --json`')
    .option('--ca <file>', "the authority that signed the server's certificate")
    .option('--cert <file>', 'a client certificate')
    .option('--key <file>', 'its key')
    .option('--cse <id>', "the server's CSE-ID, which MQTT topics need (default: that of the configuration)")
    .option('--timeout <seconds>', `how long to wait (default: ${DEFAULT_TIMEOUT})`, positive);
}

export async function inSession(
  address: string,
  options: SessionOptions,
  work: (session: CliConnection) => Promise<void>,
): Promise<void> {
  if (isUrl(address)) {
    // The server may be any gateway, so this machine's configuration is not looked for.
    const named = await loadSettings({ file: options.config, env: process.env });
    return inRemoteSession(urlOf(address), named, options, work);
  }
  const settings = await settingsFrom(options);
  if (URL_OPTIONS.some((name) => options[name] !== undefined))
    throw new UsageError(`an option for a URL was given, but ${address} is no URL`);
  return work({
    local: true,
    async send(request) {
      const answer = await callControl(settings.dataDir, 'request', {
        to: address,
        fr: options.from,
        ...request,
      });
      if (!isResponse(answer)) throw new OperatorError('the gateway gave no response');
      return requireSuccess(answer);
    },
  });
}

async function inRemoteSession(
  url: URL,
  settings: Settings,
  options: SessionOptions,
  work: (session: CliConnection) => Promise<void>,
): Promise<void> {
  const security = securityOf(url, options);
  // With a client certificate, From is left out and the server takes it from the certificate.
  const fr = security.identity ?? (security.cert === undefined ? settings.admin.originator : undefined);
  const to = addressIn(url);
  const server = new URL(`${url.protocol}//${url.host}`);
  const { createClient } = await import('../gateway.js');
  const id = options.cse === undefined ? settings.cse.id : options.cse.replace(/^\/?/, '/');
  const client = createClient({ ...homeOf(settings), id }, LIMITS);
  const sendOptions = {
    serialization: schemeOf(url)?.binding === 'coap' ? 'cbor' : 'json',
    timeoutMs: (options.timeout ?? DEFAULT_TIMEOUT) * 1000,
    security: security.secret === undefined ? { ...security, identity: undefined } : security,
  } as const;
  try {
    await work({
      local: false,
      send: async (request) =>
        requireSuccess(
          await client.send(server, { to, fr, rqi: randomUUID(), rvi: '3', ...request }, sendOptions),
        ),
    });
  } catch (error) {
    if (!(error instanceof RequestError)) throw error;
    const timedOut = error.status === Status.requestTimeout && schemeOf(url)?.binding === 'mqtt';
    throw new OperatorError(`${error.message}${timedOut ? `; if its CSE-ID is not ${id}, give --cse` : ''}`);
  } finally {
    await client.close();
  }
}

function urlOf(text: string): URL {
  // The text is not repeated, since it may hold a password.
  if (!URL.canParse(text)) throw new UsageError('the URL is malformed');
  const url = new URL(text);
  if (!schemeOf(url)) throw new UsageError('a URL must begin with coap, coaps, mqtt, mqtts, http or https');
  if (url.username !== '' || url.password !== '')
    throw new UsageError('other users can read a command line; use --from and --secret-file for the login');
  if (url.search !== '') throw new UsageError('the URL may not have a query');
  return url;
}

/** As in HTTP, `/~/` begins an SP-relative address and `/_/` an absolute one (TS-0009 clause 6.2.2.1). */
function addressIn({ pathname, hash }: URL): string {
  return (pathname.slice(1).replace(/^~\//, '/').replace(/^_\//, '//') || '-') + hash;
}

function securityOf(url: URL, { from, secretFile, ca, cert, key }: SessionOptions): ClientSecurity {
  if ((cert === undefined) !== (key === undefined)) throw new UsageError('--cert and --key go together');
  const credential = secretFile === undefined ? undefined : readCredential(secretFile);
  const identity = from ?? credential?.identity;
  if (credential && identity === undefined) throw new UsageError('say with --from whose secret this is');
  const unencrypted = !schemeOf(url)?.secure;
  const isLocal = url.protocol !== 'coap:' && isLoopbackHost(url.hostname.replace(/^\[|\]$/g, ''));
  if (unencrypted && ((credential && !isLocal) || ca !== undefined || cert !== undefined))
    throw new UsageError(`a secret or a certificate needs ${url.protocol.replace(':', 's://')}`);
  return {
    identity,
    secret: credential?.secret,
    ca: ca && readCertificate('--ca', ca),
    cert: cert && readCertificate('--cert', cert),
    key: key && readPrivateKey('--key', key),
  };
}

function readCredential(file: string): { identity?: string; secret: string } {
  const text = readTextFile(file).trim();
  if (/^[^\s{][^\n]*$/.test(text)) return { secret: text };
  const json = parsePlainJson(text);
  if (isFields(json) && typeof json.identity === 'string' && typeof json.secret === 'string')
    return { identity: json.identity, secret: json.secret };
  throw new UsageError(
    `${file} must hold the secret alone, or the output of \`postern credential add --json\``,
  );
}

function requireSuccess(response: ResponsePrimitive): ResponsePrimitive {
  if (isSuccess(response.rsc)) return response;
  const name = Object.entries(Status).find(([, code]) => code === response.rsc)?.[0] ?? 'error';
  const words = name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  const hint = HINTS.get(response.rsc) ?? '';
  throw new OperatorError(`${response.rsc} ${words}: ${causeOf(response) ?? 'no cause was given'}${hint}`);
}
