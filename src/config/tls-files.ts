import { createPrivateKey, X509Certificate } from 'node:crypto';
import type { ServerCertificates } from '../protocol/binding.js';
import { messageOf, UsageError } from '../protocol/errors.js';
import type { Settings } from './schema.js';
import { readTextFile } from './text-file.js';

/** The PEM text of the `tls` files, checked to be what each setting says. */
export function readServerCertificates({ tls }: Settings): ServerCertificates {
  if (tls.cert === undefined || tls.key === undefined) return {};
  const cert = readCertificate('tls.cert', tls.cert);
  const key = readPrivateKey('tls.key', tls.key);
  if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    throw new UsageError(`tls.key: ${tls.key} is not the key of the certificate in ${tls.cert}`);
  }
  return { cert, key, clientCa: tls.clientCa && readCertificate('tls.clientCa', tls.clientCa) };
}

/** `setting` is the key that names the file, such as `mqtt.ca`. */
export function readCertificate(setting: string, path: string): string {
  return readPem(setting, path, 'certificate', (pem) => new X509Certificate(pem));
}

export function readPrivateKey(setting: string, path: string): string {
  return readPem(setting, path, 'private key without a passphrase', createPrivateKey);
}

/** Given an encrypted key, OpenSSL may stop to ask for the passphrase. */
export function isEncrypted(pem: string): boolean {
  return /^(-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(pem);
}

function readPem(setting: string, path: string, what: string, parse: (pem: string) => unknown): string {
  let pem: string | undefined;
  try {
    pem = readTextFile(path);
    if (!isEncrypted(pem) && parse(pem)) return pem;
  } catch (error) {
    if (pem === undefined) throw new UsageError(`${setting}: ${messageOf(error)}`);
  }
  throw new UsageError(`${setting}: ${path} holds no PEM ${what}`);
}

/** Each certificate in PEM text. TLS passes over a damaged one at the end of a file, and so does this. */
export function certificatesIn(pem: string): X509Certificate[] {
  return (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).flatMap((each) => {
    try {
      return new X509Certificate(each);
    } catch {
      return [];
    }
  });
}
