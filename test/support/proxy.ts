// A link that can be made to fail: a TCP or UDP proxy on a free loopback port.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

const HOST = '127.0.0.1';
const SEGMENT_BYTES = 1400;

/**
 * A proxy in front of `target`, a loopback URL; `url` is the same through the proxy. `coap` is UDP.
 *
 * - `cut()` ends the connections and refuses new ones, as a server that is down does.
 * - `drop()` loses everything in silence, as a dead network does; `drop('down')` loses only the answers, and
 *   `drop('up')` only the requests. A TCP connection that has lost bytes stays silent until `restore()` ends it,
 *   in both directions unless `{ oneWay: true }` is given.
 * - `delay(ms)` holds everything back that long in each direction.
 * - `throttle(bitsPerSecond)` gives each direction that rate, which all connections share, with no limit on the queue.
 * - `restore()` undoes all four. `retarget(url)` follows a server that restarted on another port.
 * - `traffic` counts `connections`, and the bytes that set out `up` (to the target) and `down`.
 */
export async function startProxy(t, target) {
  const url = new URL(target);
  const link = { port: 0, dropped: [], delayMs: 0, traffic: { connections: 0, up: 0, down: 0 } };
  const retarget = (next) => {
    const { hostname, port } = new URL(next);
    if (hostname !== HOST) throw new Error(`the proxy serves only ${HOST}, not ${hostname}`);
    link.port = Number(port);
  };
  retarget(url);
  const relay = await (url.protocol.startsWith('coap') ? udpRelay(link) : tcpRelay(link));
  t.teardown(relay.close);
  return {
    url: `${url.protocol}//${HOST}:${relay.port}`,
    traffic: link.traffic,
    retarget,
    cut() {
      link.cut = true;
      relay.sever(() => true);
    },
    drop(direction, { oneWay = false } = {}) {
      Object.assign(link, { dropped: direction ? [direction] : ['up', 'down'], oneWay });
    },
    throttle: (bitsPerSecond) =>
      void (link.rate = bitsPerSecond && { bytesPerMs: bitsPerSecond / 8000, up: 0, down: 0 }),
    delay: (milliseconds) => void (link.delayMs = milliseconds),
    restore() {
      Object.assign(link, { cut: false, dropped: [], delayMs: 0, rate: undefined });
      relay.sever((pair) => pair.damaged);
    },
  };
}

/** Runs each step after the link's delay, and in order even when that delay changes. */
function lane(link, direction) {
  let last = Promise.resolve();
  return (step, bytes = 0) => {
    const { rate } = link;
    const now = performance.now();
    if (rate) rate[direction] = Math.max(rate[direction], now) + bytes / rate.bytesPerMs;
    const delayMs = link.delayMs + (rate ? rate[direction] - now : 0);
    const due = delayMs && new Promise((resolve) => setTimeout(resolve, delayMs).unref());
    last = Promise.all([last, due]).then(step);
  };
}

async function tcpRelay(link) {
  const pairs = new Set();
  // The port stays bound through a cut, so that no other test can take it.
  const server = createServer({ noDelay: true }, (near) => {
    link.traffic.connections++;
    near.on('error', () => {});
    if (link.cut) return void near.resetAndDestroy();
    const far = connect({ host: HOST, port: link.port, noDelay: true }).on('error', () => {});
    const pair = { near, far, damaged: false };
    pairs.add(pair);
    const pipe = (from, to, direction) => {
      const later = lane(link, direction);
      from.on('data', (chunk) => {
        link.traffic[direction] += chunk.length;
        pair.damaged ||= link.dropped.includes(direction);
        const size = link.rate ? SEGMENT_BYTES : chunk.length;
        const isLost = pair.damaged && (!link.oneWay || link.dropped.includes(direction));
        for (let at = 0; !isLost && at < chunk.length; at += size) {
          const segment = chunk.subarray(at, at + size);
          later(() => to.write(segment), segment.length);
        }
      });
      from.on('close', () => {
        if (to.destroyed) pairs.delete(pair);
        else if (!pair.damaged) later(() => to.end());
      });
    };
    pipe(near, far, 'up');
    pipe(far, near, 'down');
  });
  await once(server.listen(0, HOST), 'listening');
  const sever = (chosen) => {
    for (const pair of [...pairs].filter(chosen)) {
      pair.near.destroy();
      pair.far.destroy();
    }
  };
  return { port: server.address().port, sever, close: () => (sever(() => true), void server.close()) };
}

/** A datagram cannot be refused from here, so a cut is as silent as a drop. */
async function udpRelay(link) {
  const near = createSocket('udp4');
  const fars = new Map();
  const later = { up: lane(link, 'up'), down: lane(link, 'down') };
  let open = true;
  const pass = (direction, datagram, socket, port) => {
    link.traffic[direction] += datagram.length;
    if (link.cut || link.dropped.includes(direction)) return;
    later[direction](() => open && socket.send(datagram, port, HOST), datagram.length);
  };
  near.on('message', (datagram, { port }) => {
    if (!fars.has(port)) {
      link.traffic.connections++;
      const far = createSocket('udp4').on('message', (answer) => pass('down', answer, near, port));
      fars.set(port, far.bind(0, HOST));
    }
    pass('up', datagram, fars.get(port), link.port);
  });
  await once(near.bind(0, HOST), 'listening');
  const close = () => {
    open = false;
    for (const socket of [near, ...fars.values()]) socket.close();
  };
  return { port: near.address().port, sever() {}, close };
}
