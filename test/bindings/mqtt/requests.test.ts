import { generate } from 'mqtt-packet';
import { startMqtt } from '../../../bindings/mqtt/server.js';
import { decode, encode } from '../../../src/protocol/codecs/index.js';
import { OperatorError } from '../../../src/protocol/errors.js';
import { bindingContext, limits } from '../../support/binding.js';
import { ResourceType, Status } from '../../support/names.js';
import { create, freePort, gateway, retrieve, until } from './support.js';
import t from '../../support/tap.js';

const REQUESTS = '/oneM2M/req/Cpump/mn-1/json';
const ANSWERS = '/oneM2M/resp/Cpump/+/#';

/** Answers each request with its serial number, after `hold` has resolved. */
function counting(state = {}) {
  let count = 0;
  return {
    async answer({ rqi }) {
      const pc = ++count;
      await state.hold;
      return { rsc: state.rsc ?? Status.created, rqi, pc };
    },
  };
}

t.test('a request is answered in its own serialization and wrapping', async (t) => {
  const { join, calls } = await gateway(t);
  const pump = await join();
  await pump.subscribe(ANSWERS);
  for (const serialization of ['json', 'cbor'])
    for (const wrapped of [false, true]) {
      const request = create(`${serialization}-${wrapped}`, 21.5, { fr: 'Cpump' });
      const response = { rsc: Status.ok, rqi: request.rqi, rvi: '3', pc: request.pc };
      const payload = encode(wrapped ? { 'm2m:rqp': request } : request, serialization);
      await pump.publish(`/oneM2M/req/Cpump/mn-1/${serialization}`, payload);
      const answer = await pump.next('publish');
      t.equal(answer.topic, `/oneM2M/resp/Cpump/mn-1/${serialization}`);
      t.same(decode(answer.payload, serialization, limits), wrapped ? { 'm2m:rsp': response } : response);
      const peer = { via: 'mqtt', address: '127.0.0.1', identity: undefined, sender: 'Cpump', serialization };
      t.same(calls.at(-1), { request, peer });
    }
  await pump.publish('/oneM2M/req/Cpump/mn-1', retrieve('bare'));
  t.match(await pump.message(), { topic: /^\/oneM2M\/resp\/Cpump\/mn-1$/, value: { rqi: 'bare' } });
});

t.test('the sender is the ID in the topic, whatever From says', async (t) => {
  const { join, calls } = await gateway(t);
  const client = await join();
  for (const [level, fr, sender] of [
    ['mn-1:Cpump', 'Cpump', '/mn-1/Cpump'],
    [':example.org:mn-2', undefined, '//example.org/mn-2'],
    ['mn-2', '/mn-2/Cfar', '/mn-2'],
    ['Cloud', '/Cloud', '/Cloud'],
    ['Cpump', 'Cother', 'Cpump'],
  ]) {
    await client.ask(level, retrieve('r', { fr }));
    t.equal(calls.at(-1).peer.sender, sender);
  }
});

t.test('reg_req carries registrations alone', async (t) => {
  const { join, calls } = await gateway(t);
  const device = await join();
  await device.subscribe('/oneM2M/reg_resp/serial-7/+/#');
  await device.publish(
    '/oneM2M/reg_req/serial-7/mn-1/json',
    create('hello', 1, { ty: ResourceType.ae, fr: 'C' }),
  );
  t.match(await device.message(), {
    topic: '/oneM2M/reg_resp/serial-7/mn-1/json',
    value: { rsc: Status.ok },
  });
  t.equal(calls[0].peer.sender, undefined);
  await device.publish('/oneM2M/reg_req/serial-7/mn-1/json', retrieve('sneak', { fr: 'Cpump' }));
  t.match((await device.message()).value, {
    rsc: Status.badRequest,
    rqi: 'sneak',
    pc: { 'm2m:dbg': /reg_req/ },
  });
  t.equal(calls.length, 1);
});

t.test('bad input is answered with its cause, and the connection goes on', async (t) => {
  const { join, calls } = await gateway(t, { limits: { payloadBytes: 1000 } });
  const pump = await join();
  await pump.subscribe(ANSWERS);
  for (const [format, payload, rsc, cause] of [
    ['json', '{"op":', Status.badRequest, /JSON/],
    ['json', '[]', Status.badRequest, /map/],
    ['json', '', Status.badRequest, /./],
    ['xml', '<rqp/>', Status.unsupportedMediaType, /"xml"/],
    ['json', ' '.repeat(1001), Status.badRequest, /limit of 1000/],
    ['json', ' '.repeat(300_000), Status.badRequest, /limit of 1000/],
  ]) {
    await pump.publish(`/oneM2M/req/Cpump/mn-1/${format}`, Buffer.from(payload));
    t.match((await pump.message()).value, { rsc, pc: { 'm2m:dbg': cause } });
  }
  t.equal(calls.length, 0);
  t.match(await pump.ask('Cpump', retrieve('fine')), { rsc: Status.ok });
});

t.test('a packet over the limit is refused from its first bytes', async (t) => {
  const { join } = await gateway(t);
  const pump = await join();
  await pump.subscribe(ANSWERS);
  pump.socket.write(generate(pump.packet(REQUESTS, Buffer.alloc(20 << 20))).subarray(0, 100));
  t.match((await pump.message()).value, { rsc: Status.badRequest, pc: { 'm2m:dbg': /over the limit/ } });
  const other = await join();
  other.socket.write(Buffer.from([0x82, 0xff, 0xff, 0xff, 0x7f]));
  await t.resolves(
    until(() => other.closed),
    'a SUBSCRIBE of 256 MB ends the connection',
  );
  const third = await join();
  t.notOk(await third.publish('news', Buffer.alloc(1 << 20)), 'and so does a message that nobody answers');
});

t.test('a retained request is neither carried out nor kept', async (t) => {
  const { join, login, enrol, calls } = await gateway(t);
  enrol('CAdmin');
  const pump = await join();
  await pump.publish(REQUESTS, create('kept'), { retain: true });
  t.match(await pump.ask('Cpump', retrieve('next')), { rqi: 'next' });
  t.equal(calls.length, 1);
  const admin = await login('CAdmin');
  await admin.subscribe('#');
  t.same(await admin.heard(), []);
});

t.test('requests at mixed QoS are all answered', async (t) => {
  const { join } = await gateway(t);
  const pump = await join();
  await pump.subscribe(ANSWERS, 'news');
  const packets = Array.from({ length: 60 }, (_, n) => [
    pump.packet(REQUESTS, retrieve(`r${n}`), { qos: n % 2 }),
    pump.packet('news', n, { qos: 0 }),
  ]);
  pump.write(...packets.flat());
  await until(() => pump.packets.filter(({ cmd }) => cmd === 'publish').length >= 120);
  t.equal((await pump.heard()).length, 120);
});

t.test('a request followed at once by a hang-up is carried out', async (t) => {
  const { join, calls } = await gateway(t);
  for (const qos of [0, 1]) {
    const pump = await join();
    pump.write(pump.packet(REQUESTS, create(`last-${qos}`), { qos }), { cmd: 'disconnect' });
    pump.socket.end();
    await t.resolves(until(() => calls.length > qos));
  }
});

t.test('a redelivery does not act twice: in flight, afterwards, or on a new connection', async (t) => {
  const state = {};
  let release;
  state.hold = new Promise((resolve) => (release = resolve));
  const { join, calls } = await gateway(t, counting(state));
  const pump = await join();
  await pump.subscribe(ANSWERS);
  await pump.publish(REQUESTS, create('once'), { messageId: 9 });
  await pump.publish(REQUESTS, create('once'), { messageId: 9, dup: true });
  t.same(await pump.heard(), []);
  release();
  t.same([(await pump.message()).value.pc, (await pump.message()).value.pc], [1, 1]);
  await pump.leave();
  const again = await join();
  t.match(await again.ask('Cpump', create('once'), { messageId: 9, dup: true }), { pc: 1 });
  t.match(await again.ask('Cpump', create('once')), { pc: 1 }, 'even from a client that sets no DUP');
  t.equal(calls.length, 1);
});

t.test('what merely looks like a redelivery is a new request', async (t) => {
  const state = {};
  const { join, login, enrol, authenticator } = await gateway(t, counting(state));
  const pump = await join();
  const serial = async (client, id, request, fields) => (await client.ask(id, request, fields)).pc;
  t.equal(await serial(pump, 'Cpump', create('same', 'open'), { messageId: 50 }), 1);
  t.equal(await serial(pump, 'Cpump', create('same', 'shut')), 2, 'other content');
  t.equal(await serial(pump, 'Cpump', create('same', 'open'), { messageId: 50, dup: true }), 1, 'a real one');
  t.equal(await serial(pump, 'Cpump', create('same', 'open')), 3, 'the first content after another');
  t.equal(await serial(pump, 'Cpump', create('same', 'open'), { qos: 0 }), 4, 'QoS 0');
  t.equal(await serial(pump, 'Cvalve', create('same', 'open')), 5, 'another originator');
  await pump.leave();
  const elsewhere = await join({ localAddress: '127.0.0.2' });
  t.equal(await serial(elsewhere, 'Cpump', create('same', 'open')), 6, 'another address');
  enrol('Cdoor');
  t.equal(await serial(await login('Cdoor'), 'Cdoor', create('d'), { messageId: 5 }), 7);
  authenticator.remove('Cdoor');
  t.equal(
    await serial(await join(), 'Cdoor', create('d'), { messageId: 5, dup: true }),
    8,
    'no longer proved',
  );
  state.rsc = Status.noPrivilege;
  t.equal(await serial(elsewhere, 'Cpump', create('refused')), 9);
  t.equal(await serial(elsewhere, 'Cpump', create('refused')), 10, 'a refusal is judged again');
});

t.test('a Retrieve is answered from memory only if it acted and MQTT marks it as redelivered', async (t) => {
  const spending = await (await gateway(t, counting({ rsc: Status.ok }))).join();
  t.match(await spending.ask('Cpump', retrieve('r'), { messageId: 7 }), { pc: 1 });
  t.match(await spending.ask('Cpump', retrieve('r'), { messageId: 7, dup: true }), { pc: 1 });
  t.match(await spending.ask('Cpump', retrieve('r'), { messageId: 7 }), { pc: 2 });
  t.match(await spending.ask('Cpump', retrieve('r'), { messageId: 8, dup: true }), { pc: 3 });
  let rsc = Status.ok;
  const plain = await (await gateway(t, { answer: ({ rqi }) => ({ rsc, rqi }) })).join();
  t.match(await plain.ask('Cpump', retrieve('r'), { messageId: 7 }), { rsc: Status.ok });
  rsc = Status.noPrivilege;
  t.match(await plain.ask('Cpump', retrieve('r'), { messageId: 7, dup: true }), { rsc: Status.noPrivilege });
});

t.test('a busy sender loses its own oldest answers, and nobody else loses any', async (t) => {
  const { join, calls } = await gateway(t);
  const pump = await join();
  await pump.ask('Cpump', create('quiet'));
  const flood = (n) => pump.packet('/oneM2M/req/Cbusy/mn-1/json', create(`b${n}`, 'x'.repeat(10_000)));
  pump.write(...Array.from({ length: 600 }, (_, n) => flood(n)));
  await until(() => calls.length === 601);
  await pump.ask('Cpump', create('quiet'));
  pump.write(flood(599), flood(0));
  await until(() => calls.length > 601);
  await pump.heard();
  t.same(
    calls.slice(601).map(({ request }) => request.rqi),
    ['b0'],
  );
});

t.test('close answers what is in flight, and refuses the rest', async (t) => {
  let release;
  const { join, binding, calls } = await gateway(
    t,
    counting({ hold: new Promise((done) => (release = done)) }),
  );
  const pump = await join();
  const answer = pump.ask('Cpump', create('last'));
  await until(() => calls.length === 1);
  const valve = await join();
  const closed = binding.close();
  t.match(await valve.ask('Cvalve', create('late')), { rsc: Status.unreachable });
  release();
  await closed;
  t.match(await answer, { rsc: Status.created });
  await t.resolves(until(() => pump.closed));
});

t.test('a port in use is one clear error, and leaves nothing open', async (t) => {
  const { port } = await gateway(t);
  const settings = {
    host: '127.0.0.1',
    port: await freePort(),
    tlsPort: port,
    brokerProvesIdentities: false,
  };
  const error = await startMqtt(settings, bindingContext()).catch((error) => error);
  t.type(error, OperatorError);
  t.match(error.message, /\(mqtt\.tlsPort\): the port is in use/);
  await t.resolves(gateway(t, {}, { port: settings.port }));
});

t.test('requests in flight are capped for each peer, and a repeat still gets its answer', async (t) => {
  const waiting = [];
  const handle = ({ rqi }) => new Promise((done) => waiting.push(() => done({ rsc: Status.created, rqi })));
  const { join } = await gateway(t, { handler: { handle }, limits: { includeLoopback: true } });
  const [pump, other] = [await join(), await join({ localAddress: '127.0.0.2' })];
  const request = (client, id, rqi) => client.packet(`/oneM2M/req/${id}/mn-1/json`, create(rqi));
  await pump.subscribe('/oneM2M/resp/Cpump/+/#');
  pump.write(...Array.from({ length: 512 }, (_, n) => request(pump, 'Cpump', `r${n}`)));
  pump.write(request(pump, 'Cpump', 'r0'), request(pump, 'Cpump', 'over'));
  other.write(request(other, 'Cother', 'mine'));
  await until(() => waiting.length >= 513);
  const refusals = (await pump.heard()).map(({ payload }) => JSON.parse(payload));
  t.match(refusals, {
    length: 1,
    0: { rsc: Status.internalError, rqi: 'over', pc: { 'm2m:dbg': /too many/ } },
  });
  t.equal(waiting.length, 513);
  for (const answer of waiting.splice(0)) answer();
  await until(() => pump.packets.filter(({ cmd }) => cmd === 'publish').length >= 513);
  pump.write(request(pump, 'Cpump', 'later'));
  await until(() => waiting.length === 1);
  waiting[0]();
});

t.test('a response reaches each subscriber at its QoS, under a packet ID of its own', async (t) => {
  const { join } = await gateway(t);
  const [pump, quiet] = [await join(), await join()];
  pump.acknowledges = false;
  await pump.subscribe(ANSWERS, 'news');
  quiet.write({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: ANSWERS, qos: 0 }] });
  await quiet.next('suback');
  // The long one takes the broker's queues, as does the news, and the others do not.
  const contents = ['a', 'b'.repeat(200), 'c'.repeat(5000), 'd'];
  const heard = [];
  for (const con of contents) {
    await quiet.publish('news', con);
    heard.push(await pump.message());
    await pump.publish(REQUESTS, create(con[0], con));
    heard.push(await pump.message());
    t.match(await quiet.message(), { qos: 0, value: { rqi: con[0], pc: { 'm2m:cin': { con } } } });
  }
  t.same(
    heard.map(({ qos, value }) => [qos, value.pc?.['m2m:cin'].con ?? value]),
    contents.flatMap((con) => [
      [1, con],
      [1, con],
    ]),
  );
  t.same(
    heard.map(({ messageId }) => (messageId - heard[0].messageId + 65_535) % 65_535),
    [0, 1, 2, 3, 4, 5, 6, 7],
  );
});
