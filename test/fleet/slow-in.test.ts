// An IN-CSE that is slower than its fleet.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { HandshakeQueue } from '../../bindings/mqtt/handshake-queue.js';
import { ReadScheduler } from '../../bindings/mqtt/read-scheduler.js';
import { until } from '../support/gateway.js';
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
