import { once } from 'node:events';
import { createServer } from 'node:http';
import { destinationOf } from '../../../bindings/destination.js';
import { createHttpClient } from '../../../bindings/http/client.js';
import { outgoingOf } from '../../../bindings/http/outbound.js';
import { limits } from '../../support/binding.js';
import { testAuthority } from '../../support/certificates.js';
import { Operation, ResourceType, ResultContent, Status } from '../../support/names.js';
import { serve } from './support.js';
import t from '../../support/tap.js';

const retrieve = { op: Operation.retrieve, to: 'gateway', rqi: 'r1' };
const notify = { op: Operation.notify, to: 'Capp', rqi: 'r1', pc: { 'm2m:sgn': {} } };
const UNREACHABLE = { status: Status.unreachable };

function clientOf(t) {
  const client = createHttpClient({ ...limits, payloadBytes: 1000 });
  t.teardown(() => client.close());
  const send = (url, request, options) =>
    client.send(new URL(url), request, { serialization: 'json', timeoutMs: 20_000, ...options });
  return { client, send };
}

/** A web server that knows nothing of oneM2M. */
async function webServer(t, respond) {
  const seen = { requests: [], connections: 0 };
  const server = createServer((request, response) => {
    seen.requests.push(request);
    respond(response, request);
  }).on('connection', () => seen.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const { port } = server.address();
  return Object.assign(seen, { server, port, url: `http://127.0.0.1:${port}` });
}

const answerOk = (response) => response.writeHead(200, { 'X-M2M-RSC': Status.ok }).end();

t.test('a primitive crosses HTTP unchanged in both directions', async (t) => {
  const { send } = clientOf(t);
  const ati = { ltia: [{ lti: 'l', tkid: 'urn:t' }] };
  const response = {
    rsc: Status.ok,
    rqi: 'é€',
    rvi: '3',
    cnst: 1,
    cnot: 5,
    ati,
    asri: true,
    pc: { a: ['é'] },
  };
  const { url, calls, authenticator } = await serve(t, { answer: () => response });
  const common = {
    fr: '/mn-2',
    rqi: 'é€',
    rvi: '3',
    rqet: 500,
    gid: 'g',
    rids: ['a@b'],
    tkns: ['a.b.c', 'd.e.f'],
  };
  const requests = [
    {
      op: Operation.create,
      to: '/mn-1/gateway/a b%',
      ty: ResourceType.container,
      rcn: ResultContent.address,
      pc: { 'm2m:cnt': {} },
    },
    {
      op: Operation.retrieve,
      to: '//example.org/mn-1/x',
      fc: { fu: 1, ty: [ResourceType.ae, ResourceType.container], atr: [{ nm: 'con', val: 'a+b&c=d' }] },
    },
    {
      op: Operation.retrieve,
      to: 'x',
      pc: { 'm2m:atrl': ['rn', 'lbl'] },
      rt: { rtv: 2, nu: ['http://a/', 'Cb'] },
    },
    { op: Operation.update, to: 'x', pc: { 'm2m:cnt': { lbl: null } } },
    { op: Operation.delete, to: 'x#lbl' },
    notify,
  ];
  for (const serialization of ['json', 'cbor']) {
    for (const request of requests) {
      t.strictSame(await send(url, { ...request, ...common }, { serialization }), response);
      t.strictSame(calls.pop().request, { ...request, ...common });
    }
  }
  await send(url, { ...common, op: Operation.retrieve, to: 'x#lbl' });
  t.match(calls.pop().request, { to: /^x$/, pc: { 'm2m:atrl': ['lbl'] } });

  const identity = authenticator.set('/mn-2', 'sécret');
  await send(url, { ...retrieve, ...common }, { security: { identity: '/mn-2', secret: 'sécret' } });
  t.match(calls.pop(), { request: { tkns: common.tkns }, peer: { identity } }, 'tokens beside a login');
});

t.test('Token Request Information travels as the body', async (t) => {
  const response = { rsc: Status.noPrivilege, rqi: 'r1', tqf: { dasi: [{ uri: '/in-1' }] } };
  const { url } = await serve(t, { answer: () => response });
  t.strictSame(await clientOf(t).send(url, retrieve), response);
});

t.test('a webhook', async (t) => {
  const { send } = clientOf(t);
  const hook = await webServer(t, (response, { url }) => {
    response
      .writeHead(url === '/moved' ? 302 : 200, { Location: '/' })
      .end('x'.repeat(url === '/long' ? 5000 : 2));
  });
  for (const path of ['/hook/a%20b?key=1&ct=json', '/', '/long']) {
    t.strictSame(await send(hook.url + path, { ...notify, to: hook.url + path }), {
      rsc: Status.ok,
      rqi: 'r1',
    });
    t.equal(hook.requests.pop().url, path);
  }
  t.equal(hook.connections, 1, 'the connection is kept');
  await send(`http://me:p%40ss@127.0.0.1:${hook.port}/hook`, notify);
  t.equal(hook.requests.pop().headers.authorization, `Basic ${btoa('me:p@ss')}`);
  await t.rejects(send(`${hook.url}/moved`, notify), { ...UNREACHABLE, message: /HTTP 302/ });
  t.equal(hook.requests.length, 1, 'no redirect is followed');
  await t.rejects(
    send(hook.url, { ...notify, op: Operation.update }),
    UNREACHABLE,
    'a bare 200 does not confirm a write',
  );
});

t.test('answers that are none', async (t) => {
  const { send } = clientOf(t);
  const json = { 'X-M2M-RSC': Status.ok, 'Content-Type': 'application/json' };
  const endless = (response) => {
    const write = () => response.write('1'.repeat(400), (error) => error ?? setImmediate(write));
    response.writeHead(200, json);
    write();
  };
  const cases = [
    [
      (response) => response.writeHead(200, { ...json, 'X-M2M-RI': 'r2' }).end(),
      Status.unreachable,
      /another request/,
    ],
    [
      (response) => response.writeHead(200, { 'X-M2M-RSC': 'fine' }).end(),
      Status.unreachable,
      /without a oneM2M status/,
    ],
    [(response) => response.socket.end('nonsense\r\n'), Status.unreachable, /cannot reach/],
    [(response) => response.socket.end(), Status.unreachable, /cannot reach/],
    [
      (response) => response.writeHead(101, { Connection: 'upgrade', Upgrade: 'x' }).end(),
      Status.unreachable,
      /closed/,
    ],
    [
      (response) => response.writeHead(200, json).write('[', () => response.destroy()),
      Status.unreachable,
      /cut short/,
    ],
    [(response) => response.writeHead(200, json).end('{'), Status.internalError, /malformed/],
    [endless, Status.internalError, /limit of 1000 bytes/],
    [() => {}, Status.requestTimeout, /100 ms/],
    [(response) => response.writeHead(200, json).write('['), Status.requestTimeout, /100 ms/],
  ];
  const refuses = async ([respond, status, message]) => {
    const { url } = await webServer(t, respond);
    await t.rejects(send(url, retrieve, status === Status.requestTimeout ? { timeoutMs: 100 } : {}), {
      status,
      message,
    });
  };
  for (const refused of cases) await refuses(refused);

  const { url, server } = await webServer(t, (response) =>
    response.writeHead(404, { 'X-M2M-RSC': Status.notFound }).end('<p>'),
  );
  t.strictSame(
    await send(url, retrieve),
    { rsc: Status.notFound, rqi: 'r1' },
    'a failure needs no readable body',
  );
  server.close().closeAllConnections();
  await t.rejects(send(url, retrieve), { ...UNREACHABLE, message: /ECONNREFUSED/ });
});

t.test('only a Retrieve is repeated when a kept connection turns out closed', async (t) => {
  const { send } = clientOf(t);
  const used = new WeakSet();
  const web = await webServer(t, (response, { socket }) => {
    if (used.has(socket)) return void socket.destroy();
    used.add(socket);
    answerOk(response);
  });
  await send(web.url, retrieve);
  t.equal((await send(web.url, retrieve)).rsc, Status.ok);
  await t.rejects(send(web.url, notify), UNREACHABLE);
  t.strictSame(
    web.requests.map(({ method }) => method),
    ['GET', 'GET', 'GET', 'POST'],
  );
});

t.test('mayConnect binds literal addresses, names and kept connections', async (t) => {
  const { send } = clientOf(t);
  const web = await webServer(t, answerOk);
  const named = `http://localhost:${web.port}`;
  const forbidden = { ...UNREACHABLE, message: /not allowed/ };
  const never = { mayConnect: () => false };
  for (const url of [web.url, named]) await t.rejects(send(url, retrieve, never), forbidden);
  t.equal(web.connections, 0);
  t.throws(() => destinationOf(new URL('http://[::1]'), never.mayConnect), {
    message: /to ::1 port 80 /,
  });
  const mayConnect = (address, port) => address === '127.0.0.1' && port === web.port;
  t.equal((await send(named, retrieve, { mayConnect })).rsc, Status.ok);
  await t.rejects(send(named, retrieve, never), forbidden);
  t.equal(web.requests.length, 1);
});

t.test('what cannot be sent is refused before connecting', async (t) => {
  const { send } = clientOf(t);
  const web = await webServer(t, answerOk);
  await t.rejects(send(web.url, { ...retrieve, rqi: 'a\r\nB: c' }), {
    status: Status.badRequest,
    message: /rqi/,
  });
  await t.rejects(send(web.url, { ...retrieve, op: 9 }), { status: Status.badRequest });
  await t.rejects(send(`ftp://127.0.0.1:${web.port}`, retrieve), { status: Status.badRequest });
  const options = { serialization: 'json', security: { identity: '/mn-1', secret: 's' } };
  t.throws(() => outgoingOf(new URL('http://cloud.example'), retrieve, options), {
    status: Status.securityAssociationRequired,
  });
  t.equal(web.connections, 0);
});

t.test('HTTPS verifies the server, and shows a certificate', async (t) => {
  const { send } = clientOf(t);
  const pki = await testAuthority();
  const { secureUrl, calls } = await serve(t, { settings: { tlsPort: 0 }, certificates: pki.server });
  await send(secureUrl, retrieve, { security: await pki.client('/mn-2') });
  await send(secureUrl, retrieve, { security: { ca: pki.ca } });
  t.strictSame(
    calls.map(({ peer }) => peer.identity),
    ['//example.org/mn-2', undefined],
  );
  await t.rejects(send(secureUrl, retrieve), { ...UNREACHABLE, message: /certificate/ });
  await t.rejects(send(secureUrl, retrieve, { security: { cert: 'x', key: 'y' } }), UNREACHABLE);
  const other = await serve(t, {
    settings: { tlsPort: 0 },
    certificates: await pki.serverFor(['other.example']),
  });
  await t.rejects(send(other.secureUrl, retrieve, { security: { ca: pki.ca } }), {
    message: /does not match/,
  });
});

t.test('close ends what is in flight', async (t) => {
  const { client, send } = clientOf(t);
  const web = await webServer(t, () => void client.close());
  await t.rejects(send(web.url, retrieve), UNREACHABLE);
  await t.rejects(send(web.url, retrieve), { message: /client is closed/ });
});
