import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { generate, parser } from 'mqtt-packet';
import { TopicAuthorizer } from '../../../bindings/mqtt/broker/topic-authorizer.js';
import { SavedState } from '../../../bindings/mqtt/broker/saved-state.js';
import { SESSION_LIMITS, Sessions } from '../../../bindings/mqtt/broker/sessions.js';
import { DISCARDED } from '../../../bindings/mqtt/message.js';
import { PacketSizeLimit } from '../../../bindings/mqtt/packet-size-limit.js';
import {
  idOf,
  isTopicName,
  levelsOf,
  matches,
  parseTopic,
  topicName,
} from '../../../bindings/mqtt/topics.js';
import { absoluteId } from '../../../src/protocol/identifiers.js';
import { home, MemoryAuthenticator } from '../../support/binding.js';
import { fuzzRuns, mutateBytes, mutateText, seededRandom } from '../../support/fuzz.js';
import { Status } from '../../support/names.js';
import { create, gateway, retrieve } from './support.js';
import t from '../../support/tap.js';

const WORDS = [
  'Cdoor',
  'Cpump',
  'mn-1',
  'mn-1:',
  ':example.org:',
  'req',
  'resp',
  'reg_',
  '/+',
  '/#',
  '$',
  'oneM2M',
];
const DOOR = ['Cdoor', 'mn-1:Cdoor', ':example.org:mn-1:Cdoor', ':Example.ORG:mn-1:Cdoor'];
const GATEWAY = ['mn-1', ':example.org:mn-1'];
/** Topics that only the door or the gateway may hear. */
const PRIVATE = [
  ...DOOR.flatMap((id) => [`resp/${id}/mn-1`, `reg_resp/${id}/mn-1`, `req/mn-1/${id}`]),
  ...GATEWAY.flatMap((id) => [`req/Cpump/${id}`, `reg_req/Cpump/${id}`, `resp/${id}/Cpump`]),
]
  .map((middle) => `/oneM2M/${middle}/json`)
  .concat('Cdoor/alarms');
const SEEDS = [
  ...PRIVATE,
  '/oneM2M/resp/Cpump/+/#',
  '/oneM2M/req/+/Cpump/#',
  '/oneM2M/req/Cdoor/mn-1/cbor',
  '#',
];
const ANONYMOUS = { via: 'mqtt' };

function guarded() {
  const authenticator = new MemoryAuthenticator();
  authenticator.set('Cdoor', 'secret');
  return new TopicAuthorizer(home, authenticator);
}

t.test('no topic lets a stranger hear or speak for the door or the gateway', async (t) => {
  const [random, guard] = [seededRandom(), guarded()];
  const strangers = [ANONYMOUS, { via: 'mqtt', identity: absoluteId('Cpump', home) }];
  const secrets = PRIVATE.map((topic) => topic.split('/'));
  const allowed = { heard: 0, published: 0 };
  for (let run = fuzzRuns(20_000); run > 0; run--) {
    const [text, peer] = [mutateText(random, random.pick(SEEDS), WORDS), random.pick(strangers)];
    const [levels, topic] = [text.split('/'), parseTopic(text)];
    if (topic) assert.equal(topicName(topic), text);
    if (guard.mayReceive(text, peer)) {
      allowed.heard++;
      assert.ok(!secrets.some((secret) => matches(levels, secret)), text);
    }
    if (!guard.mayPublish(text, peer)) continue;
    assert.ok(isTopicName(text) && !/[+#\0]|^\$/.test(text), text);
    if (!text.startsWith('/oneM2M/')) continue;
    allowed.published++;
    const speaker = levels[levels[2].endsWith('req') ? 3 : 4];
    assert.ok(![...DOOR, ...GATEWAY].includes(speaker), text);
    if (peer.identity) assert.equal(absoluteId(idOf(speaker), home), peer.identity, text);
  }
  t.ok(allowed.heard > 100 && allowed.published > 100, JSON.stringify(allowed));
});

t.test('each spelling of an ID reads back as that ID', async (t) => {
  for (const id of ['Cpump', 'Sapp', '/mn-2', '/mn-2/Cfar', '//other.org/in', '//other.org/in/Cfar'])
    for (const level of levelsOf(id, home))
      t.equal(absoluteId(idOf(level), home), absoluteId(id, home), level);
});

function inPieces(random, gate, bytes) {
  const passed = [];
  for (let at = 0; at < bytes.length;) {
    const end = at + 1 + random.below(random.pick([1, 4, 200, 20_000]));
    passed.push(...gate.filter(bytes.subarray(at, end)));
    at = end;
  }
  return Buffer.concat(passed);
}

t.test('the gate passes good packets unchanged, however the stream is cut', async (t) => {
  const random = seededRandom();
  let discarded = 0;
  for (let run = fuzzRuns(20_000) / 20; run > 0; run--) {
    const options = { protocolVersion: random.pick([4, 5]) };
    const packets = Array.from({ length: 1 + random.below(5) }, () => {
      const payload = Buffer.alloc(random.pick([0, 1, 120, 3000, 5200, 17_000]), run);
      const topic = 't'.repeat(1 + random.below(200));
      return random.chance(0.2)
        ? { cmd: 'pingresp' }
        : { cmd: 'publish', topic, payload, qos: random.below(3), messageId: 7 };
    });
    const cut = (packet) =>
      packet.payload?.length > 5000 && ++discarded ? { ...packet, payload: DISCARDED } : packet;
    const [sent, expected] = [packets, packets.map(cut)].map((all) =>
      Buffer.concat(all.map((each) => generate(each, options))),
    );
    assert.ok(inPieces(random, new PacketSizeLimit(1000, options.protocolVersion), sent).equals(expected));
  }
  t.ok(discarded > 100);
});

t.test('no damaged stream makes the parser behind the gate buffer more than the limit', async (t) => {
  const random = seededRandom();
  const good = generate({ cmd: 'publish', topic: 'a/b', payload: 'x'.repeat(130), qos: 1, messageId: 1 });
  let refused = 0;
  for (let run = fuzzRuns(20_000) / 20; run > 0; run--) {
    const damaged = Buffer.concat([
      mutateBytes(random, good.subarray(0, 8)),
      Buffer.alloc(90_000, random.below(256)),
    ]);
    let passed;
    try {
      passed = new PacketSizeLimit(1000, 4).filter(damaged);
    } catch (error) {
      assert.match(error.message, /^a packet /);
      refused++;
      continue;
    }
    let failed = false;
    const reader = parser().on('error', () => (failed = true));
    const buffered = reader.parse(Buffer.concat(passed));
    assert.ok(failed || buffered < 70_000);
  }
  t.ok(refused > 10);
});

t.test('damaged conversations leave the broker serving', async (t) => {
  const random = seededRandom();
  const { port, join, calls } = await gateway(t);
  const message = {
    topic: '/oneM2M/req/Cfuzz/mn-1/json',
    payload: JSON.stringify(create('c')),
    messageId: 1,
  };
  const will = { topic: 'news', payload: 'gone', qos: 1, retain: true };
  const hello = [false, true].map((clean) => generate({ cmd: 'connect', clientId: 'fuzz', clean, will }));
  const rest = [
    ...[0, 1, 2].flatMap((qos) => [
      { cmd: 'publish', ...message, qos },
      { cmd: 'publish', ...message, qos, topic: 'news', retain: true },
      {
        cmd: 'subscribe',
        messageId: 2,
        subscriptions: ['news/#', '/oneM2M/resp/Cfuzz/+/#'].map((topic) => ({ topic, qos })),
      },
    ]),
    ...['puback', 'pubrec', 'pubrel', 'pubcomp', 'pingreq'].map((cmd) => ({ cmd, messageId: 1 })),
    { cmd: 'unsubscribe', messageId: 3, unsubscriptions: ['news/#'] },
  ].map((packet) => generate(packet));
  const damage = (bytes) => (random.chance(0.15) ? mutateBytes(random, bytes) : bytes);
  const converse = () =>
    new Promise((done) => {
      const socket = connect(port, '127.0.0.1').on('error', done).on('close', done);
      const packets = Array.from({ length: 8 }, () => damage(random.pick(rest)));
      const first = damage(random.pick(hello));
      if (hello.includes(first)) socket.once('data', () => socket.end(Buffer.concat(packets))).write(first);
      else socket.resume().end(Buffer.concat([first, ...packets]));
    });
  for (let run = fuzzRuns(20_000) / 200; run > 0; run--) await Promise.all([converse(), converse()]);
  t.ok(calls.length > 10);
  t.match(await (await join()).ask('Cpump', retrieve('r')), { rsc: Status.ok });
});

t.test('anonymous sessions are bounded together, and never crowd out a proved one', async (t) => {
  const sessions = new Sessions(guarded(), new SavedState(undefined, console));
  const packet = { cmd: 'publish', topic: 'news', payload: Buffer.alloc(10_000) };
  const visit = (id, peer, filters) => {
    const session = sessions.open(id, true, peer, t);
    for (let n = 0; n < filters; n++) assert.ok(sessions.subscribe(session, `news/${n}`, 1));
    sessions.enqueue(session, packet);
    sessions.leave(session, t);
    return session;
  };
  const door = visit('door', { via: 'mqtt', identity: absoluteId('Cdoor', home) }, 1);
  const stored = (all) => all.filter(({ id }) => sessions.get(id));
  const small = Array.from({ length: 2000 }, (_, n) => visit(`small-${n}`, ANONYMOUS, 1));
  t.equal(stored(small).length, SESSION_LIMITS.offlineSessions);
  t.ok(small.filter(({ queue }) => queue.size > 0).length * 10_000 <= SESSION_LIMITS.allQueuedBytes);
  const large = Array.from({ length: 40 }, (_, n) => visit(`large-${n}`, ANONYMOUS, 1024));
  t.equal(stored([...small, ...large]).length, SESSION_LIMITS.allSubscriptions / 1024);
  t.same([stored([door]).length, door.queue.size, door.subscriptions.size], [1, 1, 1]);
});
