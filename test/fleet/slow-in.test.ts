// An IN-CSE that is slower than its fleet.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { HandshakeQueue } from '../../bindings/mqtt/handshake-queue.js';
import { ReadScheduler } from '../../bindings/mqtt/read-scheduler.js';
import { AdmissionQueue } from '../../src/network/batching/admission-queue.js';
import { BatchTimeout } from '../../src/network/batching/batch-timeout.js';
import { GatewaySession } from '../../src/network/batching/gateway-session.js';
import { RequestError } from '../../src/protocol/errors.js';
import { until } from '../support/gateway.js';
import { Status } from '../support/names.js';
import t from '../support/tap.js';

t.test('waiting connections get their handshakes newest first, but for those that have closed', async (t) => {
  const accepted = [];
  const server = createServer({ pauseOnConnect: true }, (socket) => accepted.push(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const clients = [0, 1, 2, 3].map(() => connect(server.address().port, '127.0.0.1').on('error', () => {}));
  t.teardown(() => {
    for (const socket of [...clients, ...accepted]) socket.destroy();
    server.close();
  });
  await until(() => accepted.length === 4, 'the connections');

  const begun = [];
  const queue = new HandshakeQueue((socket) => begun.push(accepted.indexOf(socket)));
  for (const socket of accepted) queue.add(socket);
  accepted[1].destroy();
  await until(() => begun.length === 3, 'the handshakes');
  t.same(begun, [3, 2, 0]);
});

t.test('a flood of connections stops neither handshakes nor reading', async (t) => {
  let [handshakes, reads] = [0, 0];
  const queue = new HandshakeQueue(() => handshakes++);
  const scheduler = new ReadScheduler();
  const socket = { destroyed: false, on() {}, destroy() {} };
  scheduler.enqueue(() => ++reads);
  scheduler.skipTurn();
  await nextTurn();
  t.equal(reads, 0, 'accepting goes first');
  for (
    const end = performance.now() + 5000;
    handshakes * reads === 0 && performance.now() < end;
    await nextTurn()
  ) {
    scheduler.skipTurn();
    queue.add(socket);
  }
  socket.destroyed = true;
  t.ok(handshakes > 0);
  t.equal(reads, 1);
});

t.test(
  'backlogs enter the store a few at a time, and a lone reading does not wait for them all',
  async (t) => {
    const queue = new AdmissionQueue();
    const [begun, running] = [[], []];
    const send = (gateway, cost) =>
      queue.run(gateway, cost, () => new Promise((resolve) => running.push(resolve) && begun.push(gateway)));
    const sent = [...['a', 'b', 'c', 'd', 'e'].map((gateway) => send(gateway, 600)), send('alarm', 5)];
    await nextTurn();
    t.same(begun, ['a', 'b']);
    await t.resolves(
      until(() => {
        running.shift()?.();
        return begun.length === 6 && running.length === 0;
      }).then(() => Promise.all(sent)),
    );
    t.ok(begun.indexOf('alarm') <= 3, String(begun));
    await t.rejects(queue.run('f', 1000, () => Promise.reject(new Error('refused'))));
    t.equal(await queue.run('g', 1, async () => 'stored'), 'stored', 'a failure gives its room back');
  },
);

t.test('a batch waits for as long as the one before it is here, and no longer', async (t) => {
  const hello = { store: 's', boot: 'b', time: 0, status: {} };
  const session = new GatewaySession(hello, 0, 0);
  const slow = session.inTurn(1, 10, () => sleep(100));
  t.equal(await session.inTurn(2, 10, async () => 'stored'), 'stored');
  await Promise.all([
    slow,
    t.rejects(
      session.inTurn(4, 10, async () => 'stored'),
      /has ended/,
    ),
    sleep(50),
  ]);
});

t.test('a time-out makes the next one longer, but a link that is down does not', async (t) => {
  const timeout = new BatchTimeout(1000);
  const given = [];
  const fail = (status) =>
    t.rejects(
      timeout.run(
        (timeoutMs) => (given.push(timeoutMs), Promise.reject(new RequestError(status, 'no answer'))),
      ),
    );
  await fail(Status.unreachable);
  for (let attempt = 0; attempt < 5; attempt++) await fail(Status.requestTimeout);
  t.same(given, [1000, 1000, 3000, 9000, 9000, 9000]);
});
