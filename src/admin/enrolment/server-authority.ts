import { X509Certificate } from 'node:crypto';
import { rootCertificates } from 'node:tls';
import { certificatesIn } from '../../config/tls-files.js';
import type { ServerCertificates } from '../../protocol/binding.js';
import { UsageError } from '../../protocol/errors.js';

/** The root that gateways must trust for this server's certificate, in PEM. Undefined if it is a public one. */
export function serverAuthorityOf({ cert = '', clientCa = '' }: ServerCertificates): string | undefined {
  const chain = certificatesIn(cert);
  const signsChain = (root: X509Certificate): boolean =>
    chain.some((each) => each.issuer === root.subject && each.verify(root.publicKey));
  const own = [...chain, ...certificatesIn(clientCa)].find(
    (each) => each.issuer === each.subject && signsChain(each),
  );
  if (own) return own.toString();
  if (rootCertificates.some((pem) => signsChain(new X509Certificate(pem)))) return undefined;
  throw new UsageError(
    'gateways could not verify tls.cert, since its authority is not known here; append the certificates of its authorities, up to the root, to that file',
  );
}
