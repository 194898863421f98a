// Drives the addon in argv[2] with damaged datagrams, in both directions, and prints what came of them.
import assert from 'node:assert/strict';
import { loadAddon } from '../../bindings/coap/dtls/addon.js';
import { DtlsServer } from '../../bindings/coap/dtls/server.js';
import { DtlsSession } from '../../bindings/coap/dtls/session.js';
import { bindingContext } from '../support/binding.js';
import { fuzzRuns, mutateBytes, seededRandom } from '../support/fuzz.js';

const addon = loadAddon(process.argv[2]);
const random = seededRandom();
const context = bindingContext({ logger: { debug() {}, warn() {} }, limits: { connections: 20 } });
context.authenticator.set('Cpump', 'secret');
const counts = { damaged: 0, handshakes: 0, established: 0 };
const echo = (remote, plaintext) => {
  assert.equal(plaintext.toString(), 'genuine');
  remote.send(plaintext);
};
const server = new DtlsServer(addon, context, { receive: echo, forget() {}, observing: () => new Set() });

/** A record of the next epoch with no room for a tag. */
const EARLY_AND_SHORT = Buffer.from('14fefd0001000000000003000101', 'hex');
/** A short one again, as the content of a record with the version of DTLS 1.0. */
const SMUGGLED = Buffer.from(`17feff0001000000000009001d17fefd00010000000000090010${'00'.repeat(16)}`, 'hex');

/** Most damage breaks the framing and never reaches OpenSSL, so half of it has its length mended. */
function damage(datagram) {
  const bytes = mutateBytes(random, datagram);
  if (bytes.length >= 13 && random.chance(0.5)) bytes.writeUInt16BE(bytes.length - 13, 11);
  counts.damaged++;
  return bytes;
}

/** The latest session, which half of the handshakes try to resume. */
let saved;

function connect(port, risk) {
  const queue = [];
  const seen = [];
  const state = { established: false, echoes: 0 };
  const carry = (deliver) => (datagram) => {
    seen.push([deliver, datagram]);
    if (random.chance(risk)) queue.push(() => deliver(damage(datagram)));
    if (risk > 0) queue.push(() => deliver(EARLY_AND_SHORT));
    queue.push(() => deliver(datagram));
  };
  const wire = { key: `port ${port}`, address: '127.0.0.1', send: carry((bytes) => client.receive(bytes)) };
  const client = new DtlsSession(addon, addon.create('Cpump'), {
    findKey: () => Buffer.from('secret'),
    transmit: carry((bytes) => server.receive(wire, bytes)),
    established: () => (state.established = true),
    message: () => state.echoes++,
    ended() {},
  });
  const flush = () => {
    for (let steps = 0; queue.length > 0; steps++) {
      assert.ok(steps < 1000, 'the two ends answer each other for ever');
      queue.shift()();
    }
  };
  const earlier = random.chance(0.5) ? saved : undefined;
  client.start(earlier);
  flush();
  // In a resumption the client finishes first, so only an answer shows that the server did too.
  if (earlier && state.established) {
    client.send(Buffer.from('genuine'));
    flush();
    Object.assign(state, { established: state.echoes === 1, echoes: 0 });
  }
  return { client, seen, state, flush };
}

while (counts.damaged < fuzzRuns(20_000)) {
  const risk = random.pick([0, 0.2, 0.2, 0.6]);
  const { client, seen, state, flush } = connect(random.below(16), risk);
  counts.handshakes++;
  assert.ok(state.established || risk > 0, 'an undamaged handshake succeeds');
  if (state.established) {
    counts.established++;
    saved = client.save();
    for (let round = 1; round <= 3; round++) {
      client.send(Buffer.from('genuine'));
      flush();
      assert.equal(state.echoes, round, 'damage does not end a connection');
      for (const [deliver] of seen.slice(-2)) deliver(SMUGGLED);
      for (let i = 0; i < 8; i++) {
        const [deliver, datagram] = random.pick(seen);
        deliver(damage(datagram));
      }
    }
  }
  client.close('done', { silently: random.chance(0.5) });
  flush();
  // Handles that JavaScript has dropped are freed between turns.
  if (counts.handshakes % 50 === 0) await new Promise(setImmediate);
}
server.close();
console.log(JSON.stringify(counts));
