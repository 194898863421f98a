import { KeyObject, createPrivateKey, createPublicKey, webcrypto, type X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import { is } from 'valibot';
import { host } from '../config/setting-types.js';
import { UsageError } from '../protocol/errors.js';

/** PEM text. */
export interface IssuedCertificate {
  readonly cert: string;
  readonly key: string;
}

export interface CertificateRequest {
  readonly commonName: string;
  readonly usage: 'authority' | 'server' | 'client';
  /** The host names and IP addresses that a server answers to. */
  readonly hosts?: readonly string[];
  /** An authority from this function. Without one, the certificate signs itself. */
  readonly issuer?: IssuedCertificate;
  /** A private key to certify, in place of a new one. */
  readonly key?: string;
  readonly notBefore?: Date;
  readonly notAfter?: Date;
}

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const LIFETIME_MS = 20 * 365 * 86_400_000;
// A board without a real-time clock wakes in 1970, and must still accept the certificate.
const EPOCH = new Date(0);

/** Makes a P-256 key and its certificate. The library is large, so it is loaded only here. */
export async function issueCertificate(request: CertificateRequest): Promise<IssuedCertificate> {
  const { commonName, usage, hosts = [], issuer } = request;
  const x509 = await import('@peculiar/x509');
  const { KeyUsageFlags, ExtendedKeyUsage } = x509;
  const { publicKey, privateKey } =
    request.key === undefined
      ? await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify'])
      : await keyPairOf(request.key);
  const parent = issuer && new x509.X509Certificate(issuer.cert);
  const subject = new x509.Name([{ CN: [{ utf8String: commonName }] }]);
  const authority = usage === 'authority';
  const purpose = usage === 'server' ? ExtendedKeyUsage.serverAuth : ExtendedKeyUsage.clientAuth;
  const names = hosts.map((value) => ({ type: isIP(value) ? x509.IP : x509.DNS, value }) as const);

  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: parent?.subjectName ?? subject,
    notBefore: request.notBefore ?? EPOCH,
    notAfter: request.notAfter ?? new Date(Date.now() + LIFETIME_MS),
    publicKey,
    signingKey: issuer ? (await keyPairOf(issuer.key)).privateKey : privateKey,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(authority, undefined, true),
      new x509.KeyUsagesExtension(
        authority ? KeyUsageFlags.keyCertSign | KeyUsageFlags.cRLSign : KeyUsageFlags.digitalSignature,
        true,
      ),
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(parent?.publicKey ?? publicKey),
      ...(authority ? [] : [new x509.ExtendedKeyUsageExtension([purpose])]),
      ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
    ],
  });
  const key = KeyObject.from(privateKey).export({ type: 'pkcs8', format: 'pem' }).toString();
  return { cert: `${certificate.toString('pem')}\n`, key };
}

async function keyPairOf(pem: string): Promise<webcrypto.CryptoKeyPair> {
  const key = createPrivateKey(pem);
  if (key.asymmetricKeyDetails?.namedCurve !== 'prime256v1')
    throw new UsageError('only P-256 keys, as `postern init` makes them, can be used here');
  const { subtle } = webcrypto;
  const spki = createPublicKey(key).export({ type: 'spki', format: 'der' });
  const pkcs8 = key.export({ type: 'pkcs8', format: 'der' });
  return {
    publicKey: await subtle.importKey('spki', spki, ALGORITHM, true, ['verify']),
    privateKey: await subtle.importKey('pkcs8', pkcs8, ALGORITHM, true, ['sign']),
  };
}

/** The host names and IP addresses that a server's certificate is for, in its order. */
export function hostsIn({ subjectAltName = '' }: X509Certificate): string[] {
  return [...subjectAltName.matchAll(/(?:DNS|IP Address):([^,]+)/g)].map(([, name = '']) =>
    name.includes(':') ? new URL(`http://[${name}]`).hostname.slice(1, -1) : name,
  );
}

/** This machine's names, and then its addresses. */
export function ownHosts(): string[] {
  const addresses = Object.values(networkInterfaces())
    .flatMap((list) => list ?? [])
    .filter(({ address }) => !address.startsWith('fe80:'));
  const names = [hostname(), `${hostname().split('.')[0]}.local`, 'localhost'].filter((name) =>
    is(host, name),
  );
  return [...names, ...addresses.map(({ address }) => address)];
}
