import { issueCertificate } from '../../src/authentication/certificates.js';

/**
 * A new authority. `server` is the `ServerCertificates` of a loopback listener that accepts its clients, and
 * `client(id)` is the `ClientSecurity` of one. `changes` override the request, as in `{ notAfter }`.
 */
export async function testAuthority(commonName = 'Test authority') {
  const issuer = await issueCertificate({ commonName, usage: 'authority' });
  const issue = (request) => issueCertificate({ issuer, ...request });
  const server = (hosts) => issue({ commonName: 'Test server', usage: 'server', hosts });
  return {
    ca: issuer.cert,
    server: { ...(await server(['localhost', '127.0.0.1', '::1'])), clientCa: issuer.cert },
    serverFor: server,
    client: async (id, changes) => ({
      ca: issuer.cert,
      ...(await issue({ commonName: id, usage: 'client', ...changes })),
    }),
  };
}
