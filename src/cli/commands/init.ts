import { hostname, networkInterfaces } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import { is } from 'valibot';
import { issueCertificate } from '../../authentication/certificates.js';
import { parseSettings } from '../../config/parse.js';
import { LOCAL_FILE, resolvePath } from '../../config/paths.js';
import type { SettingsInput } from '../../config/schema.js';
import { host } from '../../config/setting-types.js';
import { renderConfiguration } from '../../config/template.js';
import { UsageError } from '../../protocol/errors.js';
import { quote } from '../../util/value.js';
import { type NewFile, writeNewFiles } from '../new-files.js';
import { example } from '../options.js';
import { print, printTable } from '../output.js';

interface InitOptions {
  readonly id?: string;
  readonly spId?: string;
  readonly dataDir?: string;
  readonly host?: string[];
}

/** Over two months of one reading a minute. */
const MAX_INSTANCES = 100_000;
const WEEK_SECONDS = 7 * 86_400;
const TLS = { cert: 'tls/gateway.pem', key: 'tls/gateway.key', clientCa: 'tls/ca.pem' };
const HEADING =
  'A Postern gateway that faces the network, and admits only devices that prove their ID. To change a setting, delete the "# " before its key; then run: postern config check';

export function define(command: Command): void {
  command
    .description('write a configuration for the field, with keys and certificates; never overwrites')
    .argument('[folder]', 'where to write', '.')
    .option('--id <cse-id>', "the gateway's CSE-ID (default: /mn-1)")
    .option('--sp-id <domain>', 'the service provider (default: //example.org)')
    .option('--data-dir <folder>', 'where to keep the data (default: data, beside the configuration)')
    .option(
      '--host <name>',
      "a name or address for the certificate, besides this machine's own; may be repeated",
      (name, earlier?: string[]) => [...(earlier ?? []), name],
    )
    .addHelpText('after', example('postern init /etc/postern --id /mn-7 --data-dir /var/lib/postern'))
    .action(init);
}

async function init(folder: string, options: InitOptions): Promise<void> {
  const { id, spId } = parseSettings({ cse: { id: options.id, spId: options.spId } }).cse;
  const wrong = options.host?.find((name): boolean => !is(host, name));
  if (wrong !== undefined)
    throw new UsageError(`--host must be an IP address or a host name, not ${quote(wrong)}`);
  const hosts = [...new Set([...(options.host ?? []), ...ownHosts()])];
  const noDtls = await (await import('../../gateway.js')).dtlsProblem();
  const chosen: SettingsInput = {
    cse: { id, spId },
    dataDir: options.dataDir ? resolvePath('.', options.dataDir) : './data',
    coap: { host: '0.0.0.0', ...(noDtls === undefined && { dtlsPort: 5684 }) },
    mqtt: { host: '0.0.0.0', tlsPort: 8883 },
    http: { host: '0.0.0.0', tlsPort: 8443 },
    tls: TLS,
    requireAuthentication: true,
    storage: { defaultMaxInstances: MAX_INSTANCES },
    access: { brokenLinks: 'nobody' },
    authorization: { copyLifetime: WEEK_SECONDS },
  };
  const ca = await issueCertificate({
    commonName: `Postern authority of ${id}`.slice(0, 64),
    usage: 'authority',
  });
  const server = await issueCertificate({ commonName: id, usage: 'server', hosts, issuer: ca });

  const file = (
    name: string,
    text: string,
    mode: number,
    purpose: string,
  ): NewFile & { purpose: string } => ({
    path: join(folder, name),
    text,
    mode,
    purpose,
  });
  const files = [
    file(LOCAL_FILE, renderConfiguration(HEADING, chosen), 0o600, 'the configuration'),
    file(TLS.cert, server.cert, 0o644, `the gateway's certificate, for ${hosts.join(', ')}`),
    file(TLS.key, server.key, 0o600, 'its private key'),
    file(TLS.clientCa, ca.cert, 0o644, 'the authority that devices should trust'),
    file(
      'tls/ca.key',
      ca.key,
      0o600,
      'signs a certificate for any ID, the admin too: move it off this machine',
    ),
  ];
  writeNewFiles('init', files);
  printTable(files.map(({ path, purpose }) => [path, purpose]));
  if (noDtls !== undefined) print('', `DTLS is left off, since ${noDtls}`, 'After that, set coap.dtlsPort.');
  const config = `--config ${join(folder, LOCAL_FILE)}`;
  print('', 'Next:', `  postern device add Csensor ${config}`, `  postern start ${config}`);
}

function ownHosts(): string[] {
  const addresses = Object.values(networkInterfaces())
    .flatMap((list) => list ?? [])
    .filter(({ address }) => !address.startsWith('fe80:'));
  const names = [hostname(), `${hostname().split('.')[0]}.local`, 'localhost'].filter((name) =>
    is(host, name),
  );
  return [...names, ...addresses.map(({ address }) => address)];
}
