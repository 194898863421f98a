import { mock } from 'node:test';
import t from 'tap';
import { RequestDeduplicator } from '../../../bindings/coap/deduplicator.js';
import { ResponseCache } from '../../../bindings/coap/response-cache.js';
import { createServerStack } from '../../../bindings/coap/server-stack.js';
import { hashOf } from '../../../bindings/coap/request-hash-table.js';
import { Operation } from '../../../src/protocol/primitive.js';
import { Status } from '../../../src/protocol/status.js';
import { bindingContext } from '../../support/binding.js';
import { datagram, device, read, RQI, RSC, serve, until } from './support.js';

t.afterEach(() => mock.timers.reset());

function counter(later) {
  let count = 0;
  return ({ op }) => {
    const response = {
      rsc: op === Operation.retrieve ? Status.ok : Status.updated,
      pc: { count: ++count, padding: 'x'.repeat(200) },
    };
    return later ? Promise.resolve(response) : response;
  };
}

/** The message layer without a socket, for volumes that a socket would lose. */
function direct(t, overrides) {
  const context = bindingContext(overrides);
  const stack = createServerStack(context);
  t.teardown(() => stack.close());
  const sender = (address, port = 1) => {
    const self = { key: `${address} ${port}`, address, send: (bytes) => (self.answer = bytes) };
    return Object.assign(self, { post: (bytes) => stack.receive(self, bytes) });
  };
  return { ...context, sender };
}

t.test('a duplicate gets the same answer and does not act', async (t) => {
  for (const later of [false, true]) {
    const { port, calls } = await serve(t, { answer: counter(later) });
    const { ask } = await device(t, port);
    for (const header of [{ code: 'GET' }, { code: 'PUT' }, { code: 'PUT', confirmable: false }]) {
      const request = datagram(header);
      t.strictSame((await ask(request)).bytes, (await ask(request)).bytes);
    }
    t.equal(calls.length, 3);
  }
});

t.test('the same ID is a new request with other bytes, or from another port', async (t) => {
  const { port } = await serve(t, { answer: counter() });
  const [one, other] = [await device(t, port), await device(t, port)];
  const request = (reading) => ({ code: 'PUT', messageId: 1, token: '', payload: `{"a":${reading}}` });
  t.equal((await one.ask(request(1))).json().count, 1);
  t.equal((await one.ask(request(2))).json().count, 2, 'as after a reboot');
  t.equal((await other.ask(request(2))).json().count, 3);
  t.equal((await one.ask(request(1))).json().count, 1);
});

t.test('a slow answer is separate, and repeated until it is confirmed', async (t) => {
  mock.timers.enable({ apis: ['setTimeout'] });
  let finish;
  const { port, calls } = await serve(t, { answer: () => new Promise((done) => (finish = done)) });
  const { send, ask, next, confirm, isQuiet } = await device(t, port);
  const request = datagram({ code: 'PUT', messageId: 3, token: 'slow' });
  send(request);
  await until(() => finish);
  mock.timers.tick(500);
  t.match(await next(), { ack: true, code: '0.00', messageId: 3 });
  t.match(await ask(request), { ack: true, code: '0.00', messageId: 3 }, 'a duplicate in flight');
  finish({ rsc: Status.updated });
  const separate = await next();
  t.match(separate, { confirmable: true, code: '2.04', token: Buffer.from('slow') });
  mock.timers.tick(3000);
  t.strictSame((await next()).bytes, separate.bytes);
  confirm(separate);
  t.ok(await isQuiet());
  mock.timers.tick(60_000);
  t.ok(await isQuiet(), 'no more after the acknowledgement');
  t.equal((await ask(request)).code, '2.04');
  t.equal(calls.length, 1);
});

t.test("another peer's flood does not make a duplicate act", async (t) => {
  const { sender, calls } = direct(t, { answer: counter(true) });
  const [sensor, flood] = [sender('192.0.2.1'), sender('192.0.2.2')];
  const [write, retrieve] = ['PUT', 'GET'].map((code) => datagram({ code, options: { [RQI]: code } }));
  sensor.post(write);
  sensor.post(retrieve);
  const noise = datagram({ code: 'PUT', token: 'abcd' });
  for (let i = 0; i < 60_000; i++) {
    noise.writeUInt32BE(i, 4);
    flood.post(noise);
    if (i % 100 === 0) await until(() => flood.answer && !(flood.answer = undefined));
  }
  t.equal(calls.length, 60_002);
  sensor.post(write);
  t.match(
    [read(sensor.answer).uint(RSC), read(sensor.answer).texts(RQI)],
    [Status.updated, ['PUT']],
    'the status is kept',
  );
  sensor.post(retrieve);
  t.match(read(sensor.answer).json(), { 'm2m:dbg': /carried out before/ }, 'it may have consumed a limit');
  t.equal(calls.length, 60_002);
});

t.test('after its IDs wrap round, the very same bytes from a sender are a new request', async (t) => {
  const { sender, calls } = direct(t, { answer: () => ({ rsc: Status.updated }) });
  const fast = sender('192.0.2.1');
  const request = datagram({ code: 'PUT', options: { [RQI]: 'same' } });
  const post = (id) =>
    fast.post(Buffer.concat([request.subarray(0, 2), Buffer.from([id >> 8, id]), request.subarray(4)]));
  for (let id = 0; id < 70_000; id++) post(id);
  t.equal(calls.length, 70_000);
  post(69_999);
  post(40_000);
  t.equal(calls.length, 70_000, 'while recent ones are still duplicates');
});

t.test('one peer cannot take all the room for requests in flight', async (t) => {
  const waiting = [];
  const { sender } = direct(t, { answer: () => new Promise((done) => waiting.push(done)) });
  const [greedy, modest] = [sender('192.0.2.1'), sender('192.0.2.2')];
  for (let i = 0; i < 600; i++) greedy.post(datagram());
  t.strictSame([waiting.length, read(greedy.answer).code], [512, '5.03']);
  modest.post(datagram());
  t.equal(waiting.length, 513);
  for (const done of waiting) done({ rsc: Status.ok });
});

const hash = (number) => hashOf('sender', Buffer.from(String(number)), 0);

t.test(
  'the deduplicator forgets after the exchange lifetime, and when full forgets nothing early',
  async (t) => {
    const deduplicator = new RequestDeduplicator(16);
    deduplicator.add(hash(0), Status.created, 1000);
    t.strictSame(
      [1247, 1248].map((now) => deduplicator.statusOf(hash(0), now)),
      [Status.created, undefined],
    );
    const added = [];
    while (!deduplicator.isFull(2000) && added.length < 1000)
      deduplicator.add(hash(added.push(added.length + 1)), Status.updated, 2000);
    t.ok(added.length > 200 && added.length < 300, 'it is bounded');
    t.ok(deduplicator.isFull(2045));
    t.ok(added.every((number) => deduplicator.statusOf(hash(number), 2045) === Status.updated));
    t.notOk(deduplicator.isFull(2051));
  },
);

t.test('a kept answer goes only to its own sender, even if hashes collide', async (t) => {
  const answers = new ResponseCache(50);
  answers.add(hash(1), 'owner', Buffer.from('private'), 0);
  t.equal(answers.get(hash(1), 'owner', 50).toString(), 'private');
  t.equal(answers.get(hash(1), 'other', 0), undefined);
  t.equal(answers.get(hash(1), 'owner', 51), undefined);
});
