import { once } from 'node:events';
import { createSocket } from 'node:dgram';
import { mock } from 'node:test';
import t from 'tap';
import { createCoapClient } from '../../../bindings/coap/client.js';
import { Operation } from '../../../src/protocol/primitive.js';
import { ResourceType } from '../../../src/protocol/resource-types.js';
import { Status } from '../../../src/protocol/status.js';
import { limits } from '../../support/binding.js';
import {
  block,
  datagram,
  empty,
  needsAddon,
  openSocket,
  read,
  REQUEST_TAG,
  serve,
  TY,
  until,
} from './support.js';

t.afterEach(() => mock.timers.reset());

const retrieve = { op: Operation.retrieve, to: 'cloud/a', fr: '/mn-1', rqi: 'r1', rvi: '3' };

function sender(t, url) {
  const client = createCoapClient(limits);
  t.teardown(() => client.close());
  const send = (request = retrieve, options = {}) =>
    client.send(new URL(url), request, { serialization: 'cbor', timeoutMs: 20_000, ...options });
  return { client, send };
}

/** A server of the test's own, which `script(request, reply, send)` plays. */
async function scripted(t, script, path = '') {
  const socket = await openSocket(t);
  const requests = [];
  socket.on('message', (bytes, from) => {
    const request = read(bytes);
    const { messageId, token } = request;
    const send = (answer, via = socket) => via.send(answer, from.port, from.address);
    const reply = (answer, via) =>
      send(
        datagram({ path: '', code: '2.05', confirmable: false, ack: true, messageId, token, ...answer }),
        via,
      );
    requests.push(request);
    if (request.code !== '0.00') script(request, reply, send);
  });
  return { requests, ...sender(t, `coap://127.0.0.1:${socket.address().port}${path}`) };
}

t.test('a request and its response arrive as they were sent', async (t) => {
  const ati = { ltia: [{ lti: 'l1', tkid: 'a:b' }] };
  const response = { rsc: Status.ok, rqi: 'r1', rvi: '3', cnst: 1, cnot: 9, ati, pc: { a: 1 } };
  const { binding, calls } = await serve(t, { answer: () => response });
  const { send } = sender(t, binding.urls[0]);
  for (const request of [
    {
      ...retrieve,
      to: '//example.org/in-1/x',
      fc: { fu: 1, ty: [ResourceType.container, ResourceType.contentInstance] },
      rids: ['a'],
      tkns: ['t'.repeat(1500)],
    },
    {
      ...retrieve,
      pc: { 'm2m:atrl': ['rn', 'ct'] },
      rt: { rtv: 2, nu: ['Ca', 'Cb'] },
      gid: 'g',
      grtm: ['x', 'y'],
    },
    {
      ...retrieve,
      op: Operation.create,
      ty: ResourceType.contentInstance,
      ec: 3,
      rqet: '20300101T000000',
      pc: { 'm2m:cin': { con: 'é' } },
    },
    ...[Operation.update, Operation.delete, Operation.notify].map((op) => ({ ...retrieve, op })),
  ]) {
    for (const serialization of ['cbor', 'json']) {
      t.strictSame(await send(request, { serialization }), response);
      t.strictSame([calls.at(-1).request, calls.at(-1).peer.serialization], [request, serialization]);
    }
  }
});

t.test('many requests at once, in blocks both ways, over UDP and DTLS', async (t) => {
  for (const secure of [false, true]) {
    await t.test(secure ? 'coaps' : 'coap', secure ? needsAddon : {}, async (t) => {
      const { binding, calls, authenticator } = await serve(t, {}, secure ? { dtlsPort: 0 } : {});
      const identity = authenticator.set('/mn-2', 'secret');
      const { send } = sender(t, binding.urls.at(-1));
      const security = { identity: '/mn-2', secret: 'secret' };
      const contents = Array.from({ length: 300 }, (_, i) => ({
        a: `${i} `.repeat(i === 7 ? 100_000 : i * 5),
      }));
      const answers = await Promise.all(
        contents.map((pc) => send({ ...retrieve, op: Operation.update, pc }, { security })),
      );
      t.ok(answers.every(({ pc }, i) => pc.a === contents[i].a));
      t.strictSame([calls.length, calls[0].peer.identity], [300, secure ? identity : undefined]);
      if (!secure) return;
      await t.rejects(send(), { status: Status.unreachable, message: /needs an identity/ });
      await t.rejects(send(retrieve, { security: { ...security, identity: 'Cnobody' } }), {
        status: Status.unreachable,
      });
      authenticator.set('/mn-2', 'rotated');
      t.match(await send(retrieve, { security: { ...security, secret: 'rotated' } }), { rsc: Status.ok });
    });
  }
});

t.test("a URL's own path is used, and a plain server is understood", async (t) => {
  const answers = [
    { code: '2.04', payload: 'OK' },
    { code: '4.04', payload: 'no such thing' },
  ];
  const { send, requests } = await scripted(t, (_, reply) => reply(answers.shift()), '/in%20box/a?k=v');
  t.match(await send({ ...retrieve, op: Operation.notify, ty: ResourceType.contentInstance, pc: { a: 1 } }), {
    rsc: Status.ok,
    rqi: 'r1',
  });
  t.strictSame([requests[0].texts('Uri-Path'), requests[0].texts('Uri-Query')], [['in box', 'a'], ['k=v']]);
  t.equal(requests[0].uint(TY), undefined);
  t.match(await send(), { rsc: Status.notFound, pc: { 'm2m:dbg': 'no such thing' } });
});

t.test('a lost request is sent again, and separate responses are matched by token', async (t) => {
  mock.timers.enable({ apis: ['setTimeout'] });
  const pending = [];
  const { send, requests } = await scripted(t, (request, reply) => {
    if (requests.length <= 2) return;
    // Each response takes the message ID of the other request, which is still open.
    if (pending.push({ request, reply }) < 2) return;
    pending.forEach(({ request, reply }, i) => {
      const payload = JSON.stringify({ to: request.texts('Uri-Path')[0] });
      reply({ ack: false, confirmable: true, messageId: pending[1 - i].request.messageId, payload });
    });
  });
  const answers = Promise.all(['a', 'b'].map((to) => send({ ...retrieve, to })));
  await until(() => requests.length === 2);
  mock.timers.tick(3000);
  t.match(await answers, [{ pc: { to: 'a' } }, { pc: { to: 'b' } }]);
  await until(() => requests.filter(({ ack }) => ack).length === 2);
});

t.test('an upload follows the block size that the server asks for', async (t) => {
  let received = '';
  const { send, requests } = await scripted(t, (request, reply) => {
    const value = request.uint('Block1');
    received += request.payload;
    reply({ code: value & 8 ? '2.31' : '2.04', options: { Block1: (value & ~7) | 4 } });
  });
  const pc = { a: 'x'.repeat(1500) };
  t.match(await send({ ...retrieve, op: Operation.update, pc }, { serialization: 'json' }), {
    rsc: Status.updated,
  });
  t.equal(received, JSON.stringify(pc));
  t.strictSame(
    requests.map((it) => it.uint('Block1')),
    [block(0, true, 1024), block(4, true, 256), block(5, false, 256)],
  );
});

t.test('an upload starts again in smaller blocks when 4.13 asks for them', async (t) => {
  let received = '';
  const { send } = await scripted(t, (request, reply) => {
    const Block1 = request.uint('Block1');
    if (Block1 & 7) return reply({ code: '4.13', options: { Block1: 0 } });
    received += request.payload;
    reply({ code: Block1 & 8 ? '2.31' : '2.04', options: { Block1 } });
  });
  const pc = { a: 'x'.repeat(1500) };
  t.match(await send({ ...retrieve, op: Operation.update, pc }, { serialization: 'json' }), {
    rsc: Status.updated,
  });
  t.equal(received, JSON.stringify(pc));
});

t.test('long options, an upload and a download go together, in blocks of any size', async (t) => {
  const pc = { a: 'x'.repeat(2500) };
  const json = JSON.stringify(pc);
  for (const size of [16, 32, 64, 128, 256, 512, 1024]) {
    const { send, requests } = await scripted(t, (request, reply) => {
      const Block1 = request.uint('Block1');
      if (Block1 & 8) return reply({ code: '2.31', options: { Block1 } });
      const number = (request.uint('Block2') ?? 0) >> 4;
      const Block2 = block(number, (number + 1) * size < json.length, size);
      reply({ options: { Block2 }, payload: json.slice(number * size, (number + 1) * size) });
    });
    const request = { ...retrieve, op: Operation.update, tkns: ['t'.repeat(1500)], pc };
    t.strictSame((await send(request, { serialization: 'json' })).pc, pc);
    t.equal(requests.map(({ payload }) => payload).join(''), json);
    t.equal(requests.filter(({ names }) => names.includes('Block1')).length, 3);
    t.equal(new Set(requests.map((it) => `${it.texts('Uri-Query')} ${it.hex(REQUEST_TAG)}`)).size, 1);
  }
});

t.test('an empty Block1 option, or a refusal in the middle of an upload, is an answer', async (t) => {
  const { send, requests } = await scripted(t, (_, reply) => reply({ code: '4.03', options: { Block1: 0 } }));
  t.match(await send(), { rsc: Status.noPrivilege });
  t.match(await send({ ...retrieve, op: Operation.update, pc: { a: 'x'.repeat(5000) } }), {
    rsc: Status.noPrivilege,
  });
  t.equal(requests.length, 2);
});

t.test('a repeated response is not taken for that of the next block', async (t) => {
  const { send } = await scripted(t, (request, reply) => {
    const number = (request.uint('Block2') ?? 0) >> 4;
    const payload = ['{"a":"0123456789', '"}'][number];
    const answer = { options: { Block2: block(number, number === 0, 16) }, payload };
    reply(answer);
    reply(answer);
    reply({ ...answer, ack: false, confirmable: true, messageId: number });
  });
  t.match(await send(), { pc: { a: '0123456789' } });
});

t.test('each block is sent again within 3 s, however many were lost before it', async (t) => {
  mock.timers.enable({ apis: ['setTimeout'] });
  const { send, requests } = await scripted(t, (request, reply) => {
    const Block1 = request.uint('Block1');
    if (requests.length % 2 === 1) mock.timers.tick(3000);
    else reply({ code: Block1 & 8 ? '2.31' : '2.04', options: { Block1 } });
  });
  t.match(await send({ ...retrieve, op: Operation.update, pc: { a: 'x'.repeat(4500) } }), {
    rsc: Status.updated,
  });
  t.equal(requests.length, 10);
});

t.test('a request is sent five times, whatever becomes of the others, and then times out', async (t) => {
  mock.timers.enable({ apis: ['setTimeout'] });
  const { send, requests } = await scripted(t, (request, reply) => {
    if (request.texts('Uri-Path')[0] === 'answered') reply({});
  });
  const lost = t.rejects(send(retrieve, { timeoutMs: 600_000 }), {
    status: Status.requestTimeout,
    message: /never acknowledged/,
  });
  const brief = t.rejects(send(retrieve, { timeoutMs: 1000 }), { status: Status.requestTimeout });
  await send({ ...retrieve, to: 'answered' });
  mock.timers.tick(1000);
  await brief;
  for (const wait of [3000, 6000, 12_000, 24_000]) mock.timers.tick(wait);
  await until(() => requests.length === 7);
  t.equal(requests.filter(({ messageId }) => messageId === requests[0].messageId).length, 5);
  mock.timers.tick(48_000);
  await lost;
});

t.test('an answer that is not valid fails as unreachable', async (t) => {
  const blocks = (extra) => (request, reply) => {
    const number = (request.uint('Block2') ?? 0) >> 4;
    reply({ payload: 'x'.repeat(1024), options: { Block2: block(number, true, 1024), ...extra(number) } });
  };
  for (const [script, message] of [
    [blocks(() => ({})), /over the limit/],
    [blocks((number) => ({ ETag: `v${number}` })), /changed between/],
    [blocks(() => ({ Block2: block(0, true, 1024) })), /missing/],
    [(_, reply) => reply({ options: { 'Content-Format': 50 }, payload: '{' }), /not valid/],
    [(_, reply) => reply({ options: { 2001: 'x' } }), /option 2001/],
    [({ messageId }, _, raw) => raw(empty({ reset: true, messageId })), /rejected/],
  ]) {
    await t.rejects((await scripted(t, script)).send(), { status: Status.unreachable, message });
  }
});

t.test('silence is a timeout, whoever else answers', async (t) => {
  const other = await openSocket(t);
  const { send, client, requests } = await scripted(t, (_, reply) => reply({}, other));
  await t.rejects(send(retrieve, { timeoutMs: 200 }), { status: Status.requestTimeout });
  const cut = send();
  await until(() => requests.length === 2);
  await Promise.all([t.rejects(cut, { status: Status.unreachable }), client.close()]);
  await t.rejects(send(), { status: Status.unreachable, message: /closed/ });
});

t.test('a closed port is unreachable at once', async (t) => {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const { send } = sender(t, `coap://127.0.0.1:${socket.address().port}`);
  await once(socket.close(), 'close');
  await t.rejects(send(), { status: Status.unreachable, message: /nothing listens/ });
});

t.test('nothing is sent where mayConnect says no', async (t) => {
  const { port, calls } = await serve(t);
  for (const host of ['127.0.0.1', 'localhost']) {
    const { send } = sender(t, `coap://${host}:${port}`);
    await t.rejects(send(retrieve, { mayConnect: () => false }), {
      status: Status.unreachable,
      message: /not allowed/,
    });
    const mayConnect = (address, asked) => address === '127.0.0.1' && asked === port;
    t.match(await send(retrieve, { mayConnect }), { rsc: Status.ok });
  }
  t.equal(calls.length, 2);
});
