// Batches between two Posterns: who may send them, what they may hold, their order, and the requests that they carry.
import { randomBytes } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import { pack } from '../../src/network/batching/batch-format.js';
import { BatchSender } from '../../src/network/batching/batch-sender.js';
import { FairQueue } from '../../src/network/batching/fair-queue.js';
import { SendWindow } from '../../src/network/batching/send-window.js';
import { UplinkSessions } from '../../src/network/batching/uplink-sessions.js';
import { contentsAt, drained, PLANT, startPair } from '../announcements/support.js';
import { httpReceiver, ON_CREATE, SUB } from '../subscriptions/support.js';
import { scratch, until } from '../support/gateway.js';
import { ALL, ANNOUNCED, EventCategory, Operation, ResourceType, Status } from '../support/names.js';
import { box, registerCse, unlinked } from './support.js';
import t from '../support/tap.js';

const range = (count) => Array.from({ length: count }, (_, index) => index);
t.setTimeout(180_000);
const HELLO = { version: 1, store: 's', boot: 'b', time: 0, payloadBytes: 65536, status: {} };

await t.test('at the IN-CSE', async (t) => {
  const pair = await startPair(t);
  const { cloud } = pair;
  const theirs = await pair.container('data');
  await pair.post(theirs, 'real');
  await drained(pair.gateway);
  await registerCse(cloud, '/mn-2');
  const other = cloud.as('/mn-2', { serialization: 'cbor' });
  const update = (pc, client = other, to = 'cloud/mn-2') =>
    client.send({ op: Operation.update, to: `${to}/postern-sync`, pc });
  const greet = async () => {
    const { session } = (await update({ 'pst:hello': HELLO })).body;
    const sendPacked = (number, bytes, ...where) =>
      update({ 'pst:batch': [session, number, bytes] }, ...where);
    return {
      sendPacked,
      send: (number, kind, content, ...where) => sendPacked(number, pack(kind, content, 1 << 20), ...where),
    };
  };
  const series = (path, first, ...values) => [
    path,
    7,
    values.map((_, index) => (index ? 1 : first)),
    values.map(() => 1000),
    values,
    [],
  ];
  await other.make(
    'cloud',
    'cbA',
    { rn: 'mn-2_Annc', lnk: '/mn-2/base' },
    { ty: ResourceType.cseBase + ANNOUNCED },
  );
  await other.make(
    'cloud/mn-2_Annc',
    'cntA',
    { rn: 'own', lnk: '/mn-2/own' },
    { ty: ResourceType.container + ANNOUNCED },
  );
  const own = () => contentsAt(cloud, 'cloud/mn-2_Annc/own');

  await t.test("a gateway cannot touch another's copies", async (t) => {
    for (const client of [other, cloud.as('Capp'), cloud.admin])
      t.equal(
        (await update({ 'pst:hello': HELLO }, client, 'cloud/mn-1')).rsc,
        Status.noPrivilege,
        client.from,
      );
    const { ri } = (await cloud.admin.retrieve(theirs.at[0])).body;
    for (const path of [theirs.ri, ri, `../mn-1_Annc/${theirs.ri}`, theirs.at[0], '']) {
      const { send } = await greet();
      await send(1, 'deletions', [[path, 0, 1]]);
      await send(2, 'prune', [[path, true]]);
      t.equal((await send(3, 'readings', [series(path, 5, 'forged')])).rsc, Status.notFound, path);
    }
    const { send } = await greet();
    const forged = {
      op: Operation.create,
      to: ri,
      ty: ResourceType.contentInstance + ANNOUNCED,
      rqi: '1',
      pc: { 'm2m:cinA': { lnk: '/mn-2/x', con: 'forged' } },
    };
    const nested = {
      op: Operation.update,
      to: 'cloud/mn-2/postern-sync',
      fr: '/mn-2',
      rqi: '2',
      pc: { 'pst:batch': [] },
    };
    const { body } = await send(1, 'requests', [
      5000,
      [
        ['a', null, { ...forged, fr: '/mn-2' }],
        ['b', null, nested],
      ],
    ]);
    t.match(body[1], [[Status.noPrivilege], Status.badRequest]);
    t.same(await contentsAt(cloud, theirs.at[0]), ['real']);
  });

  await t.test('batches are stored in their order, and a reading once', async (t) => {
    const { send } = await greet();
    const second = send(2, 'readings', [series('own', 3, 'c')]);
    await other.retrieve('cloud');
    t.same(await own(), []);
    t.equal((await send(1, 'readings', [series('own', 1, 'a', 'b')])).rsc, Status.updated);
    t.equal((await second).rsc, Status.updated);
    t.equal((await send(2, 'readings', [series('own', 4, 'repeat')])).rsc, Status.conflict);
    await (await greet()).send(1, 'readings', [series('own', 2, 'b', 'c', 'd')]);
    t.same(await own(), ['a', 'b', 'c', 'd']);
  });

  await t.test('a batch that is faulty stores nothing, and ends its session', async (t) => {
    const good = series('own', 9, 'x');
    const faulty = {
      'it is over': deflateRawSync(Buffer.alloc(64 << 20)),
      'cannot be unpacked': Buffer.from('not deflate'),
      'no batches of the kind': pack('constructor', [], 1 << 20),
      'at most 1000 readings': pack('readings', [series('own', 9, ...range(1001))], 1 << 20),
      'differ in length': pack('readings', [good, ['own', 7, [10, 1], [0], [1, 2], []]], 1 << 20),
      'out of range': pack('readings', [good, ['own', 7, [10], [-1], [1], []]], 1 << 20),
      malformed: pack('readings', [good, { path: 'own' }], 1 << 20),
    };
    for (const [cause, bytes] of Object.entries(faulty)) {
      const { send, sendPacked } = await greet();
      t.match(await sendPacked(1, bytes), { rsc: Status.badRequest, cause });
      t.equal((await send(2, 'readings', [good])).rsc, Status.conflict);
    }
    t.same(await own(), ['a', 'b', 'c', 'd']);
  });

  await t.test("the registration's policy governs the endpoint, also within a session", async (t) => {
    const { send } = await greet();
    const policy = await cloud.admin.policy('cloud', []);
    await cloud.admin.update('cloud/mn-2', 'csr', { acpi: [policy.ri] });
    t.equal((await send(1, 'readings', [series('own', 9, 'x')])).rsc, Status.noPrivilege);
  });
});

for (const via of ['mqtt', 'http']) {
  await t.test(`notifications and waiting writes share the window, in order and once (${via})`, async (t) => {
    const pair = await startPair(t, {
      via,
      gateway: { routing: { timeout: 4 }, upstream: { replicate: [] } },
    });
    const receiver = await httpReceiver(t);
    const open = await pair.cloud.admin.policy('cloud', [{ acor: ['all'], acop: ALL }]);
    await pair.cloud.as('Capp').register('app', { rr: true, poa: [receiver.url], acpi: [open.ri] });
    await box(pair.cloud.admin, 'inbox', [{ acor: ['/mn-1/Cplant'], acop: ALL }]);
    const data = await pair.container('data', { mni: 1 });
    await pair.plant().make(data.ri, 'sub', { nu: ['/in-1/Capp'], enc: ON_CREATE }, SUB);
    pair.link.cut();
    await unlinked(pair.gateway);
    const values = range(100);
    await pair.post(data, ...values);
    for (const con of values)
      await pair.plant().create('/in-1/cloud/inbox', 'cin', { con }, { ec: EventCategory.bestEffort });

    pair.link.restore();
    pair.link.delay(150);
    await receiver.count(10);
    pair.link.cut();
    receiver.answer = Status.internalError;
    pair.link.restore();
    pair.link.delay(150);
    await pair.post(data, 100, 101);
    await receiver.fails();
    receiver.answer = Status.ok;
    // One at a time, they would need 30 s for the round trips alone.
    await until(() => receiver.contents().includes(101), 'the last notification', 25_000);
    await drained(pair.gateway);
    t.same(receiver.contents(), [...values, 100, 101]);
    const { body } = await pair.cloud.admin.retrieve('cloud/inbox', { rcn: 4 });
    t.same(
      body['m2m:cin'].map(({ con }) => con),
      values,
    );
  });
}

await t.test('a revocation and an immediate reading go before a backlog', async (t) => {
  const pair = await startPair(t);
  const owner = { acor: ['Cplant'], acop: ALL };
  const policy = await pair.plant().policy(PLANT, [owner, { acor: ['/in-1/Capp'], acop: ALL }]);
  const [bulk, urgent] = [
    await pair.container('bulk', { acpi: [policy.ri] }),
    await pair.container('urgent'),
  ];
  await drained(pair.gateway);
  const [spied, heard] = [await httpReceiver(t), await httpReceiver(t)];
  await pair.cloud.as('Capp').make(bulk.at[0], 'sub', { nu: [spied.url], enc: ON_CREATE }, SUB);
  await pair.cloud.admin.make(bulk.at[0], 'sub', { nu: [heard.url], enc: ON_CREATE }, SUB);
  const other = await pair.container('other');
  await drained(pair.gateway);
  for (const { at } of [urgent, other])
    await pair.cloud.admin.make(at[0], 'sub', { nu: [heard.url], enc: ON_CREATE }, SUB);
  pair.link.cut();
  await unlinked(pair.gateway);
  await pair.plant().update(policy.ri, 'acp', { pv: { acr: [owner] } });
  for (const container of [bulk, other, urgent])
    await pair.post(container, ...range(20).map(() => container.rn.padEnd(2000)));
  await pair.plant().make(urgent.ri, 'cin', { con: 'alarm' }, { ec: EventCategory.immediate });
  pair.link.restore();
  await heard.count(61);
  t.equal(heard.contents().indexOf('alarm'), 20, 'behind nothing but its own container');
  t.same(spied.contents(), [], 'no reading overtakes the revocation');
});

await t.test(
  'a large reading on a slow link arrives at the first attempt, and so do those behind it',
  async (t) => {
    const upload = async (via) => {
      const pair = await startPair(t, { via, gateway: { routing: { timeout: 2 } } });
      const [camera, alarm] = [await pair.container('camera'), await pair.container('alarm')];
      await drained(pair.gateway);
      const { up } = pair.link.traffic;
      pair.link.throttle(64_000);
      const picture = randomBytes(32_000).toString('base64');
      await pair.post(camera, picture, 'next');
      await until(() => pair.link.traffic.up > up + 2000, 'the upload');
      await pair.plant().make(alarm.ri, 'cin', { con: 'fire' }, { ec: EventCategory.immediate });
      await drained(pair.gateway);
      t.same(
        [await contentsAt(pair.cloud, camera.at[0]), await contentsAt(pair.cloud, alarm.at[0])],
        [[picture, 'next'], ['fire']],
        via,
      );
      t.ok(pair.link.traffic.up - up < 60_000);
    };
    await Promise.all(['mqtt', 'http'].map(upload));
  },
);

await t.test('tenants take turns, an idle item goes early, and an urgent one first', async (t) => {
  const queue = new FairQueue();
  const take = (count) =>
    range(count).map(() => {
      const turn = queue.next();
      if (turn.item.startsWith('bulk')) queue.add(turn, 'busy');
      return turn.item;
    });
  for (const item of ['bulk-a1', 'bulk-a2', 'bulk-a3']) queue.add({ item, tenant: 'a' }, 'busy');
  queue.add({ item: 'bulk-b', tenant: 'b' }, 'busy');
  t.same(take(6), ['bulk-a1', 'bulk-b', 'bulk-a2', 'bulk-b', 'bulk-a3', 'bulk-b']);
  for (const item of ['idle-1', 'idle-2']) queue.add({ item, tenant: 'a' }, 'idle');
  t.same(take(3), ['idle-1', 'bulk-a1', 'idle-2']);
  queue.add({ item: 'alarm', tenant: 'c' }, 'urgent');
  t.same(take(1), ['alarm']);
});

await t.test(
  'an acknowledgement covers the batches before it, but for one with an answer of its own',
  async (t) => {
    const ended = new AbortController();
    const session = { signal: ended.signal, end: (cause) => ended.abort(cause) };
    const exchanges = [];
    const exchange = () => new Promise((resolve, reject) => exchanges.push({ resolve, reject }));
    const sender = new BatchSender(
      { session: 's', payloadBytes: 4096 },
      new SendWindow(8, 0, session),
      exchange,
      session,
    );
    const [first, second, third] = range(3).map(() => sender.send('readings', [], 1));
    await until(() => exchanges.length === 3);
    exchanges[2].resolve({ 'pst:ack': [1, null] });
    t.same(await Promise.all([second, third]), [null, null]);
    exchanges[1].reject(new Error('lost'));
    exchanges[0].resolve({ 'pst:ack': [0, 'its own'] });
    t.equal(await first, 'its own');
    t.notOk(ended.signal.aborted);
  },
);

await t.test('a session ends when one of its listeners throws', async (t) => {
  const core = {
    settings: { limits: {}, routing: { timeout: 10 }, upstream: { url: 'http://127.0.0.1' } },
    clock: { now: () => 0 },
    backlog: { epochs: { storeId: 's', boot: 'b' } },
    logger: { debug() {} },
    store: { directory: scratch() },
  };
  const router = {
    send: async () => ({ rsc: Status.notFound }),
    status: () => ({ configured: true, state: 'up' }),
  };
  const sessions = new UplinkSessions(core, router, { set() {} });
  t.teardown(() => sessions.close());
  const begun = [];
  const fail = (session) => {
    begun.push(session);
    throw new Error('a broken listener');
  };
  sessions.connect({ status: [], sessionListeners: [fail] });
  sessions.restart();
  await until(() => begun.length > 0, 'a session');
  t.match(begun[0].signal.reason, { message: 'a broken listener' });
});
