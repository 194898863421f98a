// A device that speaks through coap-packet, so that our codec is not its own judge.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import packet from 'coap-packet';
import { ADDON_FILE, loadAddon } from '../../../bindings/coap/dtls/addon.js';
import { DtlsSession } from '../../../bindings/coap/dtls/session.js';
import { startCoap } from '../../../bindings/coap/server.js';
import { bindingContext } from '../../support/binding.js';

// Option numbers, written out so that the binding's own table is checked against them.
export const [TY, RVI, FR, RQI, RQET, REQUEST_TAG, EC, RSC] = [267, 271, 279, 283, 291, 292, 303, 307];

export const needsAddon = { skip: !existsSync(ADDON_FILE) && 'the DTLS addon is not built' };

export async function serve(t, overrides = {}, settings = {}) {
  const context = bindingContext(overrides);
  const binding = await startCoap({ host: '127.0.0.1', port: 0, ...settings }, context);
  t.teardown(() => binding.close());
  const [port, dtlsPort] = binding.urls.map((url) => Number(new URL(url).port));
  return { ...context, binding, port, dtlsPort };
}

const [realTimeout, realClear] = [setTimeout, clearTimeout];

/** Also works while timers are mocked. */
export async function until(condition) {
  const deadline = performance.now() + 90_000;
  for (let turns = 0; !condition(); turns++) {
    if (performance.now() > deadline) throw new Error(`never came true: ${condition}`);
    await (turns < 20 ? nextTurn() : new Promise((done) => realTimeout(done, 2)));
  }
}

/** Stands for the core's watcher. */
export function changes() {
  const listeners = new Set();
  const watch = (_request, changed) => {
    listeners.add(changed);
    return () => listeners.delete(changed);
  };
  return {
    listeners,
    watcher: { watch },
    announce: () => listeners.forEach((changed) => changed()),
  };
}

export const block = (number, more, size) => (number << 4) | (more ? 8 : 0) | (Math.log2(size) - 4);

function bytesOf(value) {
  if (typeof value !== 'number') return Buffer.from(value);
  const hex = value === 0 ? '' : value.toString(16);
  return Buffer.from(hex.padStart(hex.length + (hex.length % 2), '0'), 'hex');
}

let serial = 0;

/** Options are given by name or number, each with a value or a list of them. */
export function datagram({
  path = 'gateway',
  options = {},
  token = `t${serial}`,
  payload = '',
  ...header
} = {}) {
  const all = Object.entries({ 'Uri-Path': path ? path.split('/') : [], ...options });
  return packet.generate(
    {
      code: 'GET',
      confirmable: true,
      messageId: ++serial & 0xffff,
      ...header,
      token: Buffer.from(token),
      payload: Buffer.from(payload),
      options: all.flatMap(([name, values]) => [values].flat().map((one) => ({ name, value: bytesOf(one) }))),
    },
    65_000,
  );
}

export const empty = (header) => packet.generate({ code: '0.00', ...header });

export function read(bytes) {
  const message = packet.parse(bytes);
  const all = (name) => message.options.filter((it) => it.name === String(name)).map((it) => it.value);
  return {
    ...message,
    bytes,
    names: message.options.map(({ name }) => name),
    texts: (name) => all(name).map(String),
    hex: (name) => all(name)[0]?.toString('hex'),
    uint: (name) => all(name)[0]?.reduce((sum, byte) => sum * 256 + byte, 0),
    json: () => JSON.parse(message.payload),
  };
}

function messenger(send) {
  const inbox = [];
  let onArrival;
  const receive = (bytes) => {
    inbox.push(bytes);
    onArrival?.();
  };
  const next = async () => {
    while (inbox.length === 0) {
      await new Promise((resolve, reject) => {
        const timer = realTimeout(() => reject(new Error('no datagram came')), 30_000);
        onArrival = () => resolve(realClear(timer));
      });
    }
    return read(inbox.shift());
  };
  const ask = (request) => {
    send(Buffer.isBuffer(request) ? request : datagram(request));
    return next();
  };
  /** Whether nothing more has been sent, seen by a ping that makes the round trip. */
  const isQuiet = async () => {
    await nextTurn();
    return (await ask(empty({ confirmable: true }))).reset && inbox.length === 0;
  };
  const confirm = ({ messageId }) => send(empty({ ack: true, messageId }));
  /** Like `ask`, but waits on for a separate response, as behind a slow disk. */
  const call = async (request) => {
    const first = await ask(request);
    if (first.code !== '0.00') return first;
    const separate = await next();
    confirm(separate);
    return separate;
  };
  return { inbox, receive, send, next, ask, call, isQuiet, confirm };
}

export async function openSocket(t, host = '127.0.0.1') {
  const socket = createSocket(host.includes(':') ? 'udp6' : 'udp4');
  await once(socket.bind(0, host), 'listening');
  t.teardown(() => socket.close());
  return socket;
}

export async function device(t, port, host = '127.0.0.1') {
  const socket = await openSocket(t, host);
  const self = messenger((bytes) => socket.send(bytes, port, host));
  socket.on('message', self.receive);
  return self;
}

/**
 * Starts a handshake. `socket` is the port of an earlier device, which this one replaces without closing it.
 * `passes(datagram, direction)` may lose datagrams. `resume` is what an earlier device's `save()` gave.
 */
export async function dtlsDevice(t, port, identity, secret, { socket, passes = () => true, resume } = {}) {
  const addon = loadAddon();
  const self = { ...messenger((bytes) => session.send(bytes)), established: false, ended: undefined };
  const session = new DtlsSession(addon, addon.create(identity), {
    findKey: () => Buffer.from(secret),
    transmit: (bytes) => passes(bytes, 'out') && self.socket.send(bytes, port, '127.0.0.1'),
    established: () => (self.established = true),
    message: self.receive,
    ended: (reason) => (self.ended = reason),
  });
  self.save = () => session.save();
  /** As when a NAT gives it another port: nothing reaches it on the old one. */
  self.moveTo = (next) => {
    self.socket?.removeAllListeners('message');
    self.socket = next
      .removeAllListeners('message')
      .on('message', (bytes) => passes(bytes, 'in') && session.receive(bytes));
  };
  self.moveTo(socket ?? (await openSocket(t)));
  t.teardown(() => session.close('the test is over', { silently: true }));
  session.start(resume);
  return self;
}
