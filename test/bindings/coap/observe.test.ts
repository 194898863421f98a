import { mock } from 'node:test';
import t from 'tap';
import { Operation } from '../../../src/protocol/primitive.js';
import { Status } from '../../../src/protocol/status.js';
import { block, changes, device, empty, FR, RQET, serve, until } from './support.js';

t.afterEach(() => mock.timers.reset());

const register = (token = 'o', options = {}) => ({
  token,
  options: { Observe: 0, [FR]: 'Capp', ...options },
});

async function start(t, overrides) {
  const { listeners, watcher, announce } = changes();
  let response = { rsc: Status.ok, pc: { a: 0 } };
  const server = await serve(t, { watcher, answer: () => response, ...overrides });
  const change = (a, rsc = Status.ok) => {
    response = { rsc, pc: { a } };
    announce();
  };
  return { ...server, ...(await device(t, server.port)), listeners, change };
}

t.test('each change is retrieved anew, and an error ends it', async (t) => {
  const { ask, next, confirm, isQuiet, change, calls, listeners } = await start(t);
  const first = await ask(register('o', { [RQET]: '1000' }));
  change(1);
  const second = await next();
  t.match(second, { confirmable: true, code: '2.05', token: Buffer.from('o') });
  t.ok(second.uint('Observe') > first.uint('Observe'));
  t.strictSame(second.json(), { a: 1 });
  t.match(calls, [
    { request: { rqet: '1000' } },
    { request: { op: Operation.retrieve, fr: 'Capp', rqet: undefined } },
  ]);

  change(2);
  change(3);
  t.ok(await isQuiet(), 'the next waits for the acknowledgement');
  confirm(second);
  const third = await next();
  t.strictSame(third.json(), { a: 3 });
  confirm(third);
  change(3);
  await until(() => calls.length === 4);
  t.ok(await isQuiet(), 'an answer that has not changed is not sent');

  change('revoked', Status.noPrivilege);
  const last = await next();
  t.strictSame([last.code, last.uint('Observe'), listeners.size], ['4.03', undefined, 0]);
});

t.test('a change during the first answer is not missed', async (t) => {
  const pending = [];
  const answer = () => new Promise((done) => pending.push(done));
  const { ask, inbox, change } = await start(t, { answer });
  const asked = ask(register());
  await until(() => pending.length === 1);
  change();
  pending[0]({ rsc: Status.ok, pc: { a: 'old' } });
  await asked;
  await until(() => pending.length === 2);
  pending[1]({ rsc: Status.ok, pc: { a: 'new' } });
  await until(() => inbox.some((bytes) => bytes.includes('new')));
  t.pass();
});

t.test('who is not registered is answered without Observe', async (t) => {
  const refused = await start(t, { answer: () => ({ rsc: Status.noPrivilege }) });
  t.strictSame([(await refused.ask(register())).uint('Observe'), refused.listeners.size], [undefined, 0]);
  const unwatchable = await start(t, { watcher: { watch: () => undefined } });
  t.strictSame((await unwatchable.ask(register())).names, ['Content-Format', 'Max-Age']);
  const bulky = await start(t);
  t.equal((await bulky.ask(register('o', { 2000: 'x'.repeat(4096) }))).uint('Observe'), undefined);
  for (const limits of [{ connections: 2 }, { connectionsPerPeer: 2, includeLoopback: true }]) {
    const { ask, listeners } = await start(t, { limits });
    for (const token of 'aab') t.type((await ask(register(token))).uint('Observe'), 'number');
    t.strictSame([(await ask(register('c'))).uint('Observe'), listeners.size], [undefined, 2]);
  }
});

t.test('an observer leaves by Observe 1, by a Reset, or when the server closes', async (t) => {
  const { ask, send, next, change, listeners, binding } = await start(t);
  await ask(register());
  await ask(register('o', { Observe: 1 }));
  t.equal(listeners.size, 0);
  await ask(register());
  change(1);
  send(empty({ reset: true, messageId: (await next()).messageId }));
  await until(() => listeners.size === 0);
  await ask(register());
  await binding.close();
  t.equal(listeners.size, 0);
});

t.test('a dead observer is dropped, with or without changes', async (t) => {
  mock.timers.enable({ apis: ['setTimeout', 'setInterval'] });
  const { ask, send, next, isQuiet, change, listeners } = await start(t);
  const ignore = async () => {
    const first = await next();
    for (const wait of [3000, 6000, 12_000, 24_000]) {
      mock.timers.tick(wait);
      t.equal((await next()).messageId, first.messageId);
    }
    mock.timers.tick(48_000);
    await until(() => listeners.size === 0);
  };
  await ask(register());
  change(1);
  await ignore();

  await ask(register());
  await isQuiet();
  mock.timers.tick(300_000);
  const ping = await next();
  t.match(ping, { confirmable: true, code: '0.00' });
  send(empty({ reset: true, messageId: ping.messageId }));
  await isQuiet();
  await isQuiet();
  t.equal(listeners.size, 1, 'one that answers the ping stays');
  mock.timers.tick(300_000);
  await ignore();
});

t.test('a notification is not repeated once its observer has left', async (t) => {
  mock.timers.enable({ apis: ['setTimeout'] });
  const { ask, next, isQuiet, change } = await start(t);
  await ask(register());
  change(1);
  await next();
  await ask(register('o', { Observe: 1 }));
  mock.timers.tick(3000);
  t.ok(await isQuiet());
});

t.test('a large notification comes in blocks', async (t) => {
  const { ask, next, change, calls } = await start(t);
  await ask(register());
  change('x'.repeat(1500));
  const head = await next();
  const tail = await ask({ options: { [FR]: 'Capp', Block2: block(1, false, 1024) } });
  t.strictSame([JSON.parse(`${head.payload}${tail.payload}`), calls.length], [{ a: 'x'.repeat(1500) }, 2]);
});
