import { hostname } from 'node:os';
import { type Command, InvalidArgumentError, Option } from 'commander';
import * as v from 'valibot';
import { isLoopbackHost } from '../../protocol/network.js';
import { callGateway } from '../control-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

interface Options extends CommonOptions {
  readonly url?: string;
  readonly logout?: boolean;
}

const WILDCARD_HOSTS = ['0.0.0.0', '[::]'];

const linkSchema = v.object({ listeners: v.array(v.string()), path: v.string(), expires: v.string() });
const logoutSchema = v.object({ sessions: v.number() });

export function define(command: Command): void {
  command
    .description('print a one-time link that logs a browser in to the console')
    .addOption(configOption())
    .option('--url <url>', 'where the browser reaches the gateway, such as http://localhost:9000', readOrigin)
    .addOption(new Option('--logout', 'end every session, and void the unused links').conflicts('url'))
    .addOption(jsonOption())
    .addHelpText('after', example('postern console --config gateway.yaml'))
    .action((options: Options) => (options.logout ? logOut(options) : printLink(options)));
}

async function printLink(options: Options): Promise<void> {
  const { listeners, path, expires } = await callGateway(
    await settingsFrom(options),
    'console.link',
    {},
    linkSchema,
  );
  const [plain = '', secure] = listeners;
  const local = reachable(plain, '127.0.0.1');
  const linkAt = (origin: string): string => origin + path;
  const url = linkAt(options.url ?? local.origin);
  if (options.json) return printJson({ url, expires });
  print(url, '', `The link works once, until ${expires}.`);
  if (options.url !== undefined) return;
  const port = local.port || '80';
  print(
    'From another machine, forward the port first:',
    `  ssh -L ${port}:${local.hostname}:${port} ${hostname()}`,
  );
  if (local.hostname !== '127.0.0.1') print(`  and open ${linkAt(`http://localhost:${port}`)}`);
  if (secure !== undefined) print('Or use HTTPS:', `  ${linkAt(reachable(secure, hostname()).origin)}`);
}

async function logOut(options: Options): Promise<void> {
  const result = await callGateway(await settingsFrom(options), 'console.logout', {}, logoutSchema);
  if (options.json) printJson(result);
  else print(`Sessions ended: ${result.sessions}`);
}

/** The listener's URL, with `host` in place of a wildcard address. */
function reachable(listener: string, host: string): URL {
  const url = new URL(listener);
  if (WILDCARD_HOSTS.includes(url.hostname)) url.hostname = host;
  return url;
}

function readOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopbackHost(url.hostname)))
    return url.origin;
  throw new InvalidArgumentError('It must be an https:// URL, or http:// to localhost.');
}
