import { once } from 'node:events';
import { connect } from 'node:tls';
import { testAuthority } from '../../support/certificates.js';
import { Status } from '../../support/names.js';
import { ask, closed, serve } from './support.js';
import t from '../../support/tap.js';

const pki = await testAuthority();
const stranger = await testAuthority();
const SECRET = 'a secret of sixteen bytes or more';
const PUMP = '//example.org/mn-1/Cpump';
const TLS_1_2 = { maxVersion: 'TLSv1.2' };

const withKey = (identity, secret, options) => ({
  pskCallback: () => ({ identity, psk: Buffer.from(secret) }),
  checkServerIdentity: () => undefined,
  ca: pki.ca,
  ...options,
});

async function serveTls(t, certificates = pki.server) {
  const server = await serve(t, {
    settings: { tlsPort: 0 },
    certificates,
    answer: (_request, { identity }) => ({ rsc: Status.ok, pc: identity ?? 'nobody' }),
  });
  server.authenticator.set('Cpump', SECRET);
  const provedBy = async (options) => (await ask(server.secureUrl, '/a', options)).json;
  return { ...server, provedBy };
}

async function converse(url, options) {
  const socket = connect({ host: url.hostname, port: Number(url.port), ...options }).on('error', () => {});
  socket.on('session', (session) => (socket.session = session));
  socket.write('GET /a HTTP/1.1\r\nHost: localhost\r\n\r\n');
  await once(socket, 'data');
  return socket;
}

t.test('a pre-shared key proves its identity, with or without a server certificate', async (t) => {
  for (const certificates of [{}, pki.server]) {
    const { provedBy } = await serveTls(t, certificates);
    for (const ciphers of [undefined, 'PSK-AES128-CBC-SHA256', 'ECDHE+AESGCM:PSK-AES128-GCM-SHA256']) {
      const version = ciphers && { ...TLS_1_2, ciphers };
      t.equal(await provedBy(withKey('Cpump', SECRET, version)), PUMP, ciphers ?? 'TLS 1.3');
      await t.rejects(provedBy(withKey('Cpump', 'wrong', version)));
    }
  }
});

t.test('a key that is only named proves nothing', async (t) => {
  const { provedBy, authenticator } = await serveTls(t);
  const asked = t.capture(authenticator, 'preSharedKey', authenticator.preSharedKey.bind(authenticator));
  // The key does not suit this suite's hash, so the handshake goes on without it.
  t.equal(await provedBy(withKey('Cpump', 'wrong', { ciphers: 'TLS_AES_256_GCM_SHA384' })), 'nobody');
  t.strictSame(asked.args(), [['Cpump']], 'though the server did see the name');
  t.equal(await provedBy(withKey('Cunknown', SECRET)), 'nobody');
});

t.test('a key rotated during the handshake proves nothing', async (t) => {
  const { provedBy, authenticator } = await serveTls(t);
  const lookUp = authenticator.preSharedKey.bind(authenticator);
  authenticator.preSharedKey = (name) => {
    const known = lookUp(name);
    authenticator.set(name, 'rotated');
    return known;
  };
  t.equal(await provedBy(withKey('Cpump', SECRET)), 'nobody');
});

t.test('no session resumes, so none outlives its credential', async (t) => {
  const { secureUrl, provedBy, authenticator } = await serveTls(t);
  const certified = await pki.client('Cpump');
  for (const options of [certified, { ...certified, ...TLS_1_2 }, withKey('Cpump', SECRET)]) {
    const socket = await converse(secureUrl, options);
    const session = socket.session ?? socket.getSession();
    authenticator.set('Cpump', SECRET);
    await closed(socket);
    const again = await converse(secureUrl, { ca: pki.ca, maxVersion: options.maxVersion, session });
    t.notOk(again.isSessionReused());
    t.equal(await provedBy({ ca: pki.ca, maxVersion: options.maxVersion, session }), 'nobody');
  }
});

t.test('only a valid certificate of the configured authority proves its identity', async (t) => {
  const { provedBy } = await serveTls(t);
  const expired = await pki.client('Cpump', { notAfter: new Date(1000) });
  const foreign = { ...(await stranger.client('Cpump')), ca: pki.ca };
  for (const version of [{}, TLS_1_2]) {
    t.equal(await provedBy({ ...(await pki.client('Cpump')), ...version }), PUMP);
    t.equal(await provedBy({ ca: pki.ca, ...version }), 'nobody');
    for (const bad of [expired, foreign]) {
      // Node may also reset such a connection.
      t.equal(await provedBy({ ...bad, ...version }).catch(() => 'nobody'), 'nobody');
    }
  }
  const trustsNone = await serveTls(t, { ...pki.server, clientCa: undefined });
  t.equal(await trustsNone.provedBy(await pki.client('Cpump')), 'nobody');
});

t.test('a login inside TLS', async (t) => {
  const { secureUrl, provedBy } = await serveTls(t);
  const auth = `Cpump:${SECRET}`;
  t.equal(await provedBy({ ca: pki.ca, auth, headers: { 'x-forwarded-for': '192.0.2.1' } }), PUMP);
  t.equal(
    (await ask(secureUrl, '/a', { ...(await pki.client('Cother')), auth })).rsc,
    Status.notAuthenticated,
  );
});
