import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { unsafeRoute } from '../../src/console/origin-check.js';
import { IDLE_MS, LINK_MS, MAX_LOGINS, SESSION_MS } from '../../src/console/logins.js';
import { QUERIES } from '../../src/console/queries.js';
import { MAX_OPEN } from '../../src/console/server.js';
import { ask } from '../bindings/http/support.js';
import { testAuthority } from '../support/certificates.js';
import { postern } from '../support/cli.js';
import { movableTime, runGateway, scratch, spawnGateway, until } from '../support/gateway.js';
import { bearer, consoleOf } from './support.js';
import t from '../support/tap.js';

const HTTP_ONLY = { coap: false, mqtt: false };
const time = movableTime();
const gateway = await runGateway(t, HTTP_ONLY, { time });
const site = consoleOf(gateway);

async function openStream(token) {
  const url = new URL('/_/console/api/live', gateway.url('http'));
  const [response] = await once(get(url, { headers: bearer(token), agent: false }), 'response');
  return response.resume();
}

t.test('no data is served without a session, though loopback is trusted', async (t) => {
  const unspent = await site.secret();
  for (const name of [...Object.keys(QUERIES), 'live', 'csv']) {
    const tries = [{}, { 'x-m2m-origin': 'CAdmin' }, bearer('guess'), bearer(unspent)];
    const answers = await Promise.all(tries.map((headers) => site.fetch(`/api/${name}`, { headers })));
    t.strictSame(
      answers.map(({ status }) => status),
      [401, 401, 401, 401],
      name,
    );
  }
});

t.test('a link works once, and not for long', async (t) => {
  const [secret, late] = [await site.secret(), await site.secret()];
  const race = await Promise.all([site.redeem(secret), site.redeem(secret)]);
  t.strictSame(new Set(race.map(({ status }) => status)), new Set([200, 401]));
  t.notOk(
    race.some(({ headers }) => headers['set-cookie']),
    'other ports of the host would get a cookie',
  );
  t.match(await site.control('audit', { kinds: ['admin'] }), [{ operation: 'console login' }]);
  time.pass(LINK_MS);
  t.equal((await site.redeem(late)).status, 401);
});

t.test('a session ends when idle, when old, and on request', async (t) => {
  const statusOf = async (session) => (await session.get('types')).status;
  const [idle, busy] = [await site.logIn(), await site.logIn()];
  const seen = new Set();
  for (let age = IDLE_MS / 2; age < SESSION_MS; age += IDLE_MS / 2) {
    time.pass(IDLE_MS / 2);
    seen.add(await statusOf(busy));
    if (age === IDLE_MS) t.equal(await statusOf(idle), 401);
  }
  t.strictSame([...seen], [200]);
  time.pass(IDLE_MS / 2);
  t.equal(await statusOf(busy), 401);

  const [leaving, staying, unspent] = [await site.logIn(), await site.logIn(), await site.secret()];
  const ended = once(await openStream(leaving.token), 'end');
  await site.fetch('/api/logout', { method: 'POST', headers: bearer(leaving.token) });
  await ended;
  t.strictSame([await statusOf(leaving), await statusOf(staying)], [401, 200]);
  t.strictSame(await site.control('console.logout'), { sessions: 1 });
  t.strictSame([await statusOf(staying), (await site.redeem(unspent)).status], [401, 401]);
});

t.test('links, sessions and streams are bounded', async (t) => {
  const [secrets, sessions] = [[], []];
  for (let n = 0; n <= MAX_LOGINS; n++) sessions.push(await site.logIn());
  for (let n = 0; n <= MAX_LOGINS; n++) secrets.push(await site.secret());
  t.equal((await sessions[0].get('types')).status, 401);
  t.equal((await sessions[1].get('types')).status, 200);
  t.equal((await site.redeem(secrets[0])).status, 401);
  t.equal((await site.redeem(secrets[1])).status, 200);

  const { token } = sessions.at(-1);
  const streams = [];
  for (let n = 0; n < MAX_OPEN.streams; n++) streams.push(await openStream(token));
  t.equal((await openStream(token)).statusCode, 429);
  streams[0].destroy();
  await until(async () => (await openStream(token)).statusCode === 200, 'the place to be free');
});

t.test('other sites, other ports and rebound names are refused, even with a login', async (t) => {
  const session = await site.logIn();
  const secret = await site.secret();
  for (const headers of [
    { origin: 'http://page.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { host: 'page.example:8080', origin: 'http://page.example:8080', 'sec-fetch-site': 'same-origin' },
    { host: '127.0.0.1.page.example' },
    { 'x-forwarded-for': '192.0.2.7' },
  ]) {
    const answers = [await session.get('types', {}, headers), await site.redeem(secret, headers)];
    t.match(answers, [{ status: 403 }, { status: 403 }], JSON.stringify(headers));
  }
  t.equal((await site.fetch('', { headers: { host: 'page.example' } })).status, 403);
  const tunnel = { host: 'localhost:9000', origin: 'http://localhost:9000', 'sec-fetch-site': 'same-origin' };
  t.equal((await site.redeem(secret, tunnel)).status, 200, 'a tunnel may have another port');
});

t.test('in the clear, only this machine is served', async (t) => {
  const arriving = (remoteAddress, host) =>
    unsafeRoute({ headers: { host }, socket: { remoteAddress, localAddress: '192.0.2.1' } });
  t.match(arriving('192.0.2.7', '192.0.2.1:8080'), /ssh -L/);
  t.match(arriving('192.0.2.7', 'localhost:8080'), /ssh -L/);
  t.match(arriving('192.0.2.1', 'page.example'), /as localhost/);
  t.equal(arriving('192.0.2.1', 'localhost:9000'), undefined, 'a tunnel to a listener on the LAN address');
  t.equal(arriving('192.0.2.1', '192.0.2.1:8080'), undefined);
});

t.test('over TLS, the name in the certificate will do', async (t) => {
  const pki = await testAuthority();
  const pair = await pki.serverFor(['gateway.example']);
  const tls = { cert: join(scratch(), 'cert.pem'), key: join(scratch(), 'key.pem') };
  for (const name of ['cert', 'key']) writeFileSync(tls[name], pair[name], { mode: 0o600 });
  const secure = await runGateway(t, { ...HTTP_ONLY, tls, http: { port: 0, tlsPort: 0 } });
  const named = consoleOf(secure, secure.url('https'), { ca: pki.ca, servername: 'gateway.example' });
  const from = async (origin) =>
    (await named.redeem(await named.secret(), { host: 'gateway.example', origin })).status;
  t.equal(await from('https://gateway.example'), 200);
  t.equal(await from('http://gateway.example'), 403);
});

t.test('only the page and its files are served, all under a strict policy', async (t) => {
  for (const [path, status] of Object.entries({
    '': 200,
    '/': 200,
    '/main.js': 200,
    '/base.css': 200,
    '/uplot.js': 200,
    '/absent.js': 404,
    '/../server.js': 404,
    '/..%2fserver.js': 404,
    '/tsconfig.json': 404,
    '/api/login': 405,
  })) {
    const policy = /^default-src 'none'(?!.*unsafe).*frame-ancestors 'none'/;
    t.match(await site.fetch(path), { status, headers: { 'content-security-policy': policy } }, path);
  }
  const session = await site.logIn();
  for (const name of ['request', 'credential.add', 'grants.revoke', 'constructor'])
    t.equal((await session.get(name)).status, 404, name);
  t.equal(
    (await site.fetch('/api/resource', { method: 'DELETE', headers: bearer(session.token) })).status,
    405,
  );
});

t.test('a browser at / is led to the console, and a oneM2M client is not', async (t) => {
  const atRoot = (headers) => ask(gateway.url('http'), '/', { headers });
  const accept = 'text/html,application/xhtml+xml,*/*;q=0.8';
  t.match(await atRoot({ accept }), { status: 302, headers: { location: '/_/console' } });
  for (const headers of [{}, { accept, 'x-m2m-origin': 'Cpump', 'x-m2m-ri': '1' }])
    t.ok((await atRoot(headers)).headers['x-m2m-rsc']);
});

t.test('postern console', async (t) => {
  const running = await spawnGateway(t, { ...HTTP_ONLY, log: { level: 'debug' } });
  const run = (...words) => postern(['console', '--config', running.config, ...words]);
  const [plain, tunnelled, unsafe] = await Promise.all([
    run(),
    run('--url', 'http://localhost:9000', '--json'),
    run('--url', 'http://gateway.example'),
  ]);
  const [page, secret] = plain.stdout.split('\n')[0].split('#login=');
  t.equal(page, `${running.url('http').origin}/_/console`);
  t.match(plain.stdout, /ssh -L \d+:127\.0\.0\.1:\d+ /);
  t.match(JSON.parse(tunnelled.stdout), { url: /^http:\/\/localhost:9000\/_\/console#login=[\w-]{43}$/ });
  t.match(unsafe, { code: 2, stderr: /https/ });

  const token = String((await consoleOf(running).redeem(secret)).bytes);
  t.equal((await run('--logout')).stdout, 'Sessions ended: 1\n');
  const records = running.output() + JSON.stringify(await consoleOf(running).control('audit'));
  t.notOk(
    records.includes(secret) || records.includes(token),
    'neither the log nor the audit holds a secret',
  );
});

t.test('without HTTP there is no link', async (t) => {
  const deaf = await runGateway(t, { mqtt: false, http: false });
  await t.rejects(consoleOf(deaf, null).control('console.link'), /needs the HTTP binding/);
});
