// The configuration, keys and certificates that `postern init` writes.
import { basename, dirname, join } from 'node:path';
import { issueCertificate, ownHosts } from '../authentication/certificates.js';
import type { SettingsInput } from '../config/schema.js';
import { renderConfiguration } from '../config/template.js';
import type { NewFile } from './new-files.js';

export interface DescribedFile extends NewFile {
  readonly purpose: string;
}

export interface InitialFiles {
  readonly files: DescribedFile[];
  /** What the operator must be told besides. */
  readonly notes: string[];
}

/** Over two months of one reading a minute. */
const MAX_INSTANCES = 100_000;
const WEEK_SECONDS = 7 * 86_400;
const TLS = { cert: 'tls/gateway.pem', key: 'tls/gateway.key', clientCa: 'tls/ca.pem' };
const HOW_TO_EDIT = 'To change a setting, delete the "# " before its key; then run: postern config check';
export const HEADINGS = {
  mn: `A Postern gateway that faces the network, and admits only devices that prove their ID. ${HOW_TO_EDIT}`,
  in: `A Postern IN-CSE that faces the network, and admits only gateways and applications that prove their ID. ${HOW_TO_EDIT}`,
};

/**
 * For 1,000 gateways. Each may have a new connection while its old one still counts, and all may write at once. The four
 * TCP listeners together stay within the 16,384 open files that the service allows.
 */
const FLEET: SettingsInput = {
  registration: { cses: ['/mn-*'] },
  limits: { connections: 3072, pendingWrites: 4096 },
};

/** `given` is added to the settings for the field, and `extraHosts` to this machine's names in the certificate. */
export async function initialFiles(
  configFile: string,
  given: SettingsInput & { cse: { id: string } },
  extraHosts: readonly string[],
): Promise<InitialFiles> {
  const { id, role = 'mn' } = given.cse;
  const hosts = [...new Set([...extraHosts, ...ownHosts()])];
  const noDtls = await (await import('../gateway.js')).dtlsProblem();
  const chosen: SettingsInput = {
    coap: { host: '0.0.0.0', ...(noDtls === undefined && { dtlsPort: 5684 }) },
    mqtt: { host: '0.0.0.0', tlsPort: 8883 },
    http: { host: '0.0.0.0', tlsPort: 8443 },
    tls: TLS,
    requireAuthentication: true,
    storage: { defaultMaxInstances: MAX_INSTANCES },
    access: { brokenLinks: 'nobody' },
    authorization: { copyLifetime: WEEK_SECONDS },
    ...(role === 'in' && FLEET),
    ...given,
  };
  const ca = await issueCertificate({
    commonName: `Postern authority of ${id}`.slice(0, 64),
    usage: 'authority',
  });
  const server = await issueCertificate({ commonName: id, usage: 'server', hosts, issuer: ca });

  const file = (name: string, text: string, mode: number, purpose: string): DescribedFile => ({
    path: join(dirname(configFile), name),
    text,
    mode,
    purpose,
  });
  const owner = role === 'in' ? "the IN-CSE's" : "the gateway's";
  return {
    files: [
      file(basename(configFile), renderConfiguration(HEADINGS[role], chosen), 0o600, 'the configuration'),
      file(TLS.cert, server.cert, 0o644, `${owner} certificate, for ${hosts.join(', ')}`),
      file(TLS.key, server.key, 0o600, 'its private key'),
      file(TLS.clientCa, ca.cert, 0o644, 'the authority that devices should trust'),
      file(
        'tls/ca.key',
        ca.key,
        0o600,
        'signs a certificate for any ID, the admin too: move it off this machine',
      ),
    ],
    notes:
      noDtls === undefined ? [] : ['', `DTLS is left off, since ${noDtls}`, 'After that, set coap.dtlsPort.'],
  };
}
