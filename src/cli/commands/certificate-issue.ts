// The subcommands of `postern cert` that sign with the authority which `postern init` made.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import { is } from 'valibot';
import { reloadResultSchema } from '../../admin/command-schemas.js';
import { NotRunningError } from '../../admin/control-client.js';
import { commonNameOf } from '../../authentication/authenticator.js';
import { hostsIn, type IssuedCertificate, issueCertificate } from '../../authentication/certificates.js';
import type { Settings } from '../../config/schema.js';
import { entityId, host } from '../../config/setting-types.js';
import { readCertificate, readPrivateKey, readServerCertificates } from '../../config/tls-files.js';
import { UsageError } from '../../protocol/errors.js';
import { quote } from '../../util/value.js';
import { items, positive } from '../arguments.js';
import { auditAction, callGateway } from '../control-request.js';
import { replaceFile, writeNewFiles } from '../new-files.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

interface SigningOptions extends CommonOptions {
  readonly ca?: string;
  readonly caKey?: string;
  readonly days?: number;
}

const MAX_DAYS = 36_500;
const MAX_COMMON_NAME = 64;

export function defineSigning(parent: Command): void {
  const subcommand = (name: string, description: string, sample: string): Command =>
    parent
      .command(name)
      .description(description)
      .option('--days <count>', 'how long it is valid (default: 20 years)', positive)
      .option('--ca <file>', 'the authority (default: tls.clientCa)')
      .option('--ca-key <file>', 'its private key (default: ca.key beside it)')
      .addOption(configOption())
      .addOption(jsonOption())
      .addHelpText('after', example(`postern cert ${name} ${sample}`));
  subcommand('renew', "renew the gateway's certificate, without a restart", '--ca-key /mnt/usb/ca.key')
    .option('--host <names>', 'also add these host names or addresses', items)
    .action((options: SigningOptions & { host?: string[] }) => renew(options.host ?? [], options));
  subcommand('add-name', "add host names or addresses to the gateway's certificate", 'pi.example.org')
    .argument('<names...>')
    .action(renew);
  subcommand('issue', 'make a key and a client certificate that proves an ID', 'Cpump')
    .argument('<id>', 'such as Cpump or /mn-2')
    .option('--out <folder>', 'where to write the two files', '.')
    .action(issue);
}

/** The key stays, so that only one file changes and a power cut cannot part the two. */
async function renew(names: string[], options: SigningOptions): Promise<void> {
  const wrong = names.find((name): boolean => !is(host, name));
  if (wrong !== undefined) throw new UsageError(`${quote(wrong)} is no IP address or host name`);
  const settings = await settingsFrom(options);
  const { cert, key } = readServerCertificates(settings);
  const file = settings.tls.cert;
  if (cert === undefined || file === undefined)
    throw new UsageError('tls.cert is not set; `postern init` makes a certificate');
  const issuer = readAuthority(settings, options);
  const old = new X509Certificate(cert);
  if (!old.verify(new X509Certificate(issuer.cert).publicKey))
    throw new UsageError(`${file} is from another authority; renew it there, then send the gateway SIGHUP`);
  const hosts = [...new Set([...hostsIn(old), ...names])];
  const commonName = commonNameOf(old) ?? settings.cse.id;
  const renewed = await issueCertificate({
    commonName,
    usage: 'server',
    hosts,
    issuer,
    key,
    ...validity(options),
  });
  replaceFile(file, renewed.cert);

  const reloaded = await callGateway(settings, 'reload', {}, reloadResultSchema).then(
    ({ applied }) => applied.includes('tls.cert'),
    (error: unknown) => (error instanceof NotRunningError ? false : Promise.reject(error)),
  );
  const expires = expiryOf(renewed);
  if (options.json) return printJson({ cert: file, hosts, expires, reloaded });
  print(
    `${file} is now valid until ${expires.slice(0, 10)}, for ${hosts.join(', ')}.`,
    reloaded
      ? 'The running gateway uses it for new connections.'
      : 'The gateway will use it from its next start.',
  );
}

async function issue(id: string, options: SigningOptions & { out: string }): Promise<void> {
  if (id.length > MAX_COMMON_NAME || !is(entityId, id))
    throw new UsageError(
      `${quote(id)} is not an ID such as Cpump or /mn-2, of up to ${MAX_COMMON_NAME} characters`,
    );
  const settings = await settingsFrom(options);
  const issuer = readAuthority(settings, options);
  const issued = await issueCertificate({ commonName: id, usage: 'client', issuer, ...validity(options) });
  const stem = join(options.out, id.replace(/^\/+/, '').replaceAll('/', '_'));
  const [cert, key] = [`${stem}.pem`, `${stem}.key`];
  writeNewFiles(
    'cert issue',
    [
      { path: cert, text: issued.cert, mode: 0o644 },
      { path: key, text: issued.key, mode: 0o600 },
    ],
    { keepOwner: true },
  );
  const serial = new X509Certificate(issued.cert).serialNumber;
  await auditAction(settings, 'certificate issue', `${id} ${serial}`);
  const expires = expiryOf(issued);
  if (options.json) return printJson({ id, cert, key, serial, expires });
  print(
    `Wrote ${cert} and ${key}, which prove ${id} until ${expires.slice(0, 10)}.`,
    `To revoke it, you will need ${cert} or its serial number, ${serial}.`,
  );
  if (!settings.requireAuthentication)
    print(
      `Unless ${id} has a credential or is in tls.identities, others can still claim it: set requireAuthentication.`,
    );
}

function readAuthority({ tls }: Settings, options: SigningOptions): IssuedCertificate {
  const file = options.ca ?? tls.clientCa;
  if (file === undefined) throw new UsageError('tls.clientCa is not set; name the authority with --ca');
  const keyFile = options.caKey ?? join(dirname(file), 'ca.key');
  if (options.caKey === undefined && !existsSync(keyFile))
    throw new UsageError(`the authority's key is not at ${keyFile}; say where it is with --ca-key`);
  const cert = readCertificate(options.ca === undefined ? 'tls.clientCa' : '--ca', file);
  const key = readPrivateKey('--ca-key', keyFile);
  if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
    throw new UsageError(`${keyFile} is not the key of the authority in ${file}`);
  return { cert, key };
}

function validity({ days }: SigningOptions): { notAfter?: Date } {
  if (days === undefined) return {};
  if (days > MAX_DAYS) throw new UsageError(`--days must be at most ${MAX_DAYS}`);
  return { notAfter: new Date(Date.now() + days * 86_400_000) };
}

function expiryOf({ cert }: IssuedCertificate): string {
  return new Date(new X509Certificate(cert).validTo).toISOString();
}
