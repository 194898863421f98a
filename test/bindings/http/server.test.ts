import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { text } from 'node:stream/consumers';
import { startHttp } from '../../../bindings/http/server.js';
import { bindingContext } from '../../support/binding.js';
import { until } from '../../support/gateway.js';
import { Status } from '../../support/names.js';
import { ask, closed, heldAnswer, open, raw, serve } from './support.js';
import t from '../../support/tap.js';

const head = (line, ...headers) => [`${line} HTTP/1.1`, 'Host: localhost', ...headers, '', ''].join('\r\n');
const JSON_TYPE = 'Content-Type: application/json';
const basic = (pair) => `Basic ${Buffer.from(pair).toString('base64')}`;

t.test('a body over the limit is refused before it is read', async (t) => {
  const { url, calls } = await serve(t, { limits: { payloadBytes: 100 } });
  const put = (body, headers) =>
    ask(url, '/a', { method: 'PUT', body, headers: { 'content-type': 'application/json', ...headers } });
  const refusal = { status: 413, rsc: Status.badRequest, cause: /limit of 100 bytes/ };
  t.match(await put(Buffer.alloc(101)), refusal);
  t.match(await put(Buffer.alloc(101), { 'transfer-encoding': 'chunked' }), refusal);
  t.match(await put(Buffer.alloc(8_000_000)), refusal, 'a client that is still sending hears it');
  const unsent = await raw(url, head('PUT /a', 'Content-Length: 9999999999', 'Expect: 100-continue'));
  t.match(unsent, /^HTTP\/1.1 413 /, 'no 100 Continue, and the connection ends though no body came');
  t.strictSame(calls, []);
  t.equal((await put(`"${'x'.repeat(98)}"`, { expect: '100-continue' })).rsc, Status.ok);

  const chunks = '[1,2,3,4,5]'.replace(/./g, '1\r\n$&\r\n');
  await raw(
    url,
    `${head('PUT /a', JSON_TYPE, 'Transfer-Encoding: chunked', 'Connection: close')}${chunks}0\r\n\r\n`,
  );
  t.strictSame(calls.at(-1).request.pc, [1, 2, 3, 4, 5]);
});

t.test('slow clients are cut off', async (t) => {
  const { url, calls, logs } = await serve(t, { timeouts: { headers: 100, request: 200 } });
  const starts = ['', 'GET /a HTTP/1.1\r\nHo', `${head('PUT /a', JSON_TYPE, 'Content-Length: 9')}1`];
  for (const answer of await Promise.all(starts.map((bytes) => raw(url, bytes))))
    t.match(answer, /^HTTP\/1.1 408/);
  t.strictSame([calls, logs], [[], []]);

  const held = heldAnswer();
  const quiet = await serve(t, { answer: held.answer, timeouts: { silence: 100 } });
  await t.rejects(ask(quiet.url, '/a'), { code: 'ECONNRESET' });
  held.release();
});

t.test('pipelined requests run in order, and only so many wait', async (t) => {
  const events = [];
  const { url } = await serve(t, {
    async answer({ to }) {
      events.push(`start ${to}`);
      await new Promise(setImmediate);
      events.push(`end ${to}`);
      return { rsc: Status.ok, pc: to };
    },
  });
  t.match(await raw(url, head('DELETE /a') + head('GET /b', 'Connection: close')), /"a".*"b"$/s);
  t.strictSame(events.splice(0), ['start a', 'end a', 'start b', 'end b']);
  await raw(url, head('GET /c').repeat(1000));
  t.ok(events.length < 10, 'a flood is dropped');
});

t.test('pages wait their turn too', async (t) => {
  let begun = 0;
  const pages = (name, _request, response) => {
    begun++;
    setImmediate(() => response.end(name));
  };
  const { url } = await serve(t, { pages });
  const last = head('GET /_/metrics', 'Connection: close');
  t.match(await raw(url, head('GET /_/health') + head('GET /a') + last), /health.*RSC: 2000.*metrics$/s);
  await raw(url, head('GET /_/metrics').repeat(1000) + last);
  t.ok(begun < 10, 'a flood is dropped');
});

t.test('only so many pipelined requests wait, of one peer and of all', async (t) => {
  for (const [includeLoopback, fitting] of [
    [true, 2],
    [false, 8],
  ]) {
    const held = heldAnswer();
    const { url, calls } = await serve(t, { answer: held.answer, limits: { includeLoopback } });
    const burst = head('GET /a').repeat(119) + head('GET /a', 'Connection: close');
    const waiting = Array.from({ length: fitting }, () => raw(url, burst));
    await until(() => calls.length === fitting);
    const surplus = await open(url);
    surplus.write(burst);
    await until(() => surplus.closed, 'the end of one connection too many', 5000).finally(held.release);
    waiting.push(Promise.all(waiting).then(() => raw(url, burst)));
    for (const answers of await Promise.all(waiting)) t.equal(answers.match(/RSC: 2000/g).length, 120);
  }
});

t.test('clients that do not read hold only so much, and the oldest gives way', async (t) => {
  const large = Buffer.alloc(24 << 20);
  const { url } = await serve(t, { answer: () => ({ rsc: Status.ok, pc: large }) });
  const stall = async () => {
    const socket = await open(url);
    socket.write(head('GET /a', 'Accept: application/cbor', 'Connection: close'));
    await once(socket, 'readable');
    return socket;
  };
  const isWhole = async (socket) => {
    await closed(socket);
    return socket.bytesRead > large.length;
  };
  const [first, second, third] = [await stall(), await stall(), await stall()];
  t.same([await isWhole(first), await isWhole(third)], [false, true]);
  const fourth = await stall();
  t.ok(await isWhole(second), 'what has been read counts no more');
  fourth.destroy();
});

t.test('close answers what is in flight, and then frees the port', async (t) => {
  const large = 'x'.repeat(8_000_000);
  const held = heldAnswer(large);
  const { url, binding } = await serve(t, { answer: held.answer });
  const idle = await open(url);
  const pending = ask(url, '/a', { headers: { connection: 'keep-alive' } });
  await held.reached;
  const closing = binding.close();
  await t.rejects(open(url), { code: 'ECONNREFUSED' });
  held.release();
  const { json, headers } = await pending;
  t.same([json.length, headers.connection], [large.length, 'close']);
  await Promise.all([closing, closed(idle)]);

  const again = await serve(t, { settings: { port: Number(url.port) }, answer: held.answer });
  const reader = await open(again.url);
  reader.write(head('GET /a'));
  await once(reader, 'readable');
  const [received] = await Promise.all([text(reader), again.binding.close()]);
  t.ok(received.endsWith(`"${large}"`), 'an answer that is half written is finished');
});

t.test('close does not wait for ever', async (t) => {
  const held = heldAnswer();
  const { url, binding } = await serve(t, { answer: held.answer, timeouts: { closing: 50 } });
  const pending = t.rejects(ask(url, '/a'));
  await held.reached;
  await Promise.all([binding.close(), pending]);
});

t.test('a listener that cannot start says why, and leaves nothing open', async (t) => {
  const port = Number((await serve(t)).url.port);
  const start = (settings, parts) =>
    startHttp({ host: '127.0.0.1', ...settings }, bindingContext(parts), () => {});
  await t.rejects(start({ port }), { message: /\(http\.port\): the port is in use/ });
  await t.rejects(start({ port: 0, tlsPort: port }), { message: /\(http\.tlsPort\): the port is in use/ });
  await t.rejects(start({ port: 0, tlsPort: 0 }, { certificates: { cert: 'x', key: 'y' } }), {
    message: /^cannot use the certificate and key/,
  });
});

t.test('connections are capped', async (t) => {
  for (const limits of [{ connections: 2 }, { connectionsPerPeer: 2, includeLoopback: true }]) {
    const { url } = await serve(t, { limits });
    const [first] = [await open(url), await open(url)];
    await t.rejects(ask(url, '/a'));
    await closed(first.end());
    let answer;
    while (!answer) answer = await ask(url, '/a').catch(() => undefined);
    t.equal(answer.rsc, Status.ok, 'a closed connection frees its place');
  }
  const { url } = await serve(t, { limits: { connectionsPerPeer: 1 } });
  await open(url);
  t.equal((await ask(url, '/a')).rsc, Status.ok, 'loopback is exempt from the cap for one peer');
});

t.test('Basic login', async (t) => {
  const { url, calls, authenticator } = await serve(t);
  const pump = authenticator.set('Cpump', 'se:cret');
  for (const header of ['authorization', 'proxy-authorization']) {
    await ask(url, '/a', { headers: { [header]: basic('Cpump:se:cret') } });
    t.equal(calls.pop().peer.identity, pump);
  }
  for (const authorization of [basic('Cpump:wrong'), basic('Cpump'), basic(':x'), 'Basic !']) {
    t.match(await ask(url, '/a', { headers: { authorization } }), {
      status: 403,
      rsc: Status.notAuthenticated,
    });
  }
  const login = `Authorization: ${basic('Cpump:se:cret')}`;
  await raw(url, head('GET /a', login) + head('GET /b', 'Connection: close'));
  t.strictSame(
    calls.map(({ peer }) => peer.identity),
    [pump, undefined],
    'a login proves one request',
  );

  const socket = await open(url);
  socket.write(head('GET /a', login));
  await once(socket, 'data');
  authenticator.set('Cother', 'x');
  socket.write(head('GET /a', login));
  await once(socket, 'data');
  authenticator.remove('Cpump');
  await closed(socket);
});

const external = Object.values(networkInterfaces())
  .flat()
  .find(({ internal, family }) => !internal && family === 'IPv4')?.address;

t.test('a password in the clear from another address', { skip: !external && 'only loopback' }, async (t) => {
  const { url, authenticator } = await serve(t);
  authenticator.set('Cpump', 'secret');
  t.equal(
    (await ask(url, '/a', { localAddress: external, auth: 'Cpump:secret' })).rsc,
    Status.securityAssociationRequired,
  );
  t.equal((await ask(url, '/a', { localAddress: external, headers: { host: 'gw.example' } })).rsc, Status.ok);
});

t.test('a web page cannot use the browser as a loopback peer', async (t) => {
  const { url, calls, authenticator } = await serve(t);
  authenticator.set('Cpump', 'secret');
  const refused = [
    { origin: 'https://page.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'https://page.example', authorization: basic('Cpump:secret') },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { host: 'page.example:8080' },
    { host: '127.0.0.1.page.example' },
    { host: 'localhost.page.example' },
    { host: 'page.example', origin: 'http://page.example' },
    { host: 'page.example', origin: 'http://page.example', 'x-forwarded-for': '192.0.2.1' },
  ];
  for (const headers of refused)
    t.equal((await ask(url, '/a', { headers })).rsc, Status.noPrivilege, JSON.stringify(headers));
  t.strictSame(calls, []);
  const allowed = [
    { origin: url.origin },
    { 'sec-fetch-site': 'none' },
    { host: 'LOCALHOST:8080' },
    { host: '[::1]:8080' },
    { host: 'gw.example', authorization: basic('Cpump:secret') },
  ];
  for (const headers of allowed)
    t.equal((await ask(url, '/a', { headers })).rsc, Status.ok, JSON.stringify(headers));
});

t.test('what a reverse proxy passes on has no address', async (t) => {
  const { url, calls, authenticator } = await serve(t);
  authenticator.set('Cpump', 'secret');
  for (const name of ['forwarded', 'x-forwarded-for', 'x-real-ip']) {
    const headers = { host: 'gw.example', [name]: '127.0.0.1' };
    await ask(url, '/a', { headers });
    t.equal(calls.pop().peer.address, undefined, name);
    t.equal(
      (await ask(url, '/a', { headers, auth: 'Cpump:secret' })).rsc,
      Status.securityAssociationRequired,
    );
  }
});
