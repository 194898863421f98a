// When the certificates that the gateway uses expire.
import { certificatesIn, readCertificate } from '../config/tls-files.js';
import { memoized } from '../util/bounded-cache.js';
import type { AdminContext } from './context.js';

export const EXPIRY_WARNING_MS = 30 * 86_400_000;

export interface CertificateExpiry {
  /** The setting that names its file. */
  readonly setting: string;
  readonly time: number;
}

const expiriesIn = memoized(16, (pem) => certificatesIn(pem).map(({ validTo }) => Date.parse(validTo)));

/** The soonest first. A chain ends with its first member to expire, and a list of authorities with its last. */
export function certificateExpiries({
  certificates,
  core,
}: Pick<AdminContext, 'certificates' | 'core'>): CertificateExpiry[] {
  const { cert, ca } = core.settings.upstream ?? {};
  const files = [
    ['tls.cert', certificates.cert, Math.min],
    ['tls.clientCa', certificates.clientCa, Math.max],
    ['upstream.cert', readIfThere(cert), Math.min],
    ['upstream.ca', readIfThere(ca), Math.max],
  ] as const;
  return files
    .flatMap(([setting, pem, choose]) =>
      pem === undefined ? [] : { setting, time: choose(...expiriesIn(pem)) },
    )
    .filter(({ time }) => Number.isFinite(time))
    .sort((first, second) => first.time - second.time);
}

/** The uplink read its files at the start, and goes on without them. */
function readIfThere(path: string | undefined): string | undefined {
  try {
    return path && readCertificate('upstream', path);
  } catch {
    return undefined;
  }
}
