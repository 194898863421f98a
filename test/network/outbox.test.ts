// The outbox on a real store, with a carrier that the test steers.
import { parseSettings } from '../../src/config/parse.js';
import { Outbox } from '../../src/network/outbox/outbox.js';
import { OutboxBudget } from '../../src/store/backlog/outbox-budget.js';
import { Clock } from '../../src/store/guarded-clock.js';
import { Store } from '../../src/store/store.js';
import { movableTime, scratch, until } from '../support/gateway.js';
import { recordingLogger } from '../subscriptions/support.js';
import t from '../support/tap.js';

const SMALL = { outboxBytes: 100_000 };
const to = (target) => ({ kind: 'test', target });
const range = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);

/** `ways` says how each target answers; one that is not named takes everything. */
async function open(t, delivery = {}, directory = scratch()) {
  const store = await Store.open(directory, '//example.org/mn-1');
  const [time, logger, ways, sent] = [movableTime(), recordingLogger(), {}, {}];
  const settings = parseSettings({ delivery });
  const budget = new OutboxBudget(settings.delivery.outboxBytes, () => Infinity);
  const outbox = new Outbox({ store, logger, settings, clock: new Clock(store, time), backlog: { budget } });
  const deliver = async (target, { request }) => {
    if (ways[target]) return ways[target]();
    (sent[target] ??= []).push(request.n);
    return 'delivered';
  };
  outbox.connect({
    handlers: { test: deliver },
  });
  outbox.start();
  let closing;
  const close = () => (closing ??= outbox.close().then(() => store.close()));
  t.teardown(close);
  const post = (target, numbers, bytes = 0, account) =>
    store.write(() =>
      numbers.forEach((n) => outbox.enqueue(to(target), { request: { n, pc: 'x'.repeat(bytes) }, account })),
    );
  const revive = (target) => (delete ways[target], outbox.retry());
  const emptied = () => until(() => outbox.status().targets === 0, 'an empty outbox');
  return { store, outbox, time, logger, ways, sent, post, revive, emptied, close, directory };
}

const dead = () => Promise.reject(new Error('down'));

t.test('a write that is undone sends nothing, and leaves nothing', async (t) => {
  const { store, outbox, post, sent, emptied } = await open(t);
  const undone = (target) =>
    t.rejects(
      store.write(() => {
        outbox.enqueue(to(target), { request: { n: 'undone' } });
        throw new Error('no');
      }),
    );
  await Promise.all([post('a', [1]), undone('a'), undone('b'), post('a', [2])]);
  await emptied();
  t.same(sent, { a: [1, 2] });
  t.match(outbox.status(), { backlog: 0, bytes: 0, delivered: 2, dropped: 0 });
});

t.test('a silent target delays no other, and the backlog survives a restart', async (t) => {
  const first = await open(t);
  first.ways.silent = () => new Promise(() => {});
  await first.post('silent', range(3));
  await first.post('well', range(3));
  await until(() => first.sent.well?.length === 3);
  await first.close();
  const { outbox, post, sent, emptied } = await open(t, {}, first.directory);
  t.match(outbox.status(), { backlog: 3, targets: 1 });
  await post('silent', [3]);
  await emptied();
  t.same(sent, { silent: range(4) });
});

t.test('delivered messages are removed many at a time', async (t) => {
  const { store, post, sent, emptied } = await open(t);
  await post('a', range(2000));
  const writes = t.capture(store, 'write', store.write);
  await emptied();
  t.same(sent.a, range(2000));
  t.ok(writes().length <= 20);
});

t.test("a full outbox drops the dead target's oldest, and says so once", async (t) => {
  const { outbox, ways, post, sent, revive, emptied, logger } = await open(t, SMALL);
  const held = [];
  ways.dead = dead;
  ways.slow = () => new Promise((_, reject) => held.push(reject));
  await post('slow', range(20), 900);
  for (const n of range(30)) await post('dead', range(10, n * 10), 900);
  const { bytes, backlog, dropped, droppedBy, failingTargets } = outbox.status();
  t.ok(bytes <= SMALL.outboxBytes && bytes > 0.9 * SMALL.outboxBytes);
  t.same([backlog + dropped, droppedBy.overflow, failingTargets], [320, dropped, 1]);
  t.match(logger.warnings, { length: 1, 0: { latest: 'test for dead' } });
  revive('dead');
  revive('slow');
  held[0](new Error('again'));
  await emptied();
  t.same(sent, { slow: range(20), dead: range(300).slice(dropped) });
});

t.test('many small dead backlogs do not push out a healthy one', async (t) => {
  const { outbox, ways, post, sent } = await open(t, SMALL);
  for (const n of range(11)) {
    ways[n] = dead;
    await post(String(n), [0]);
  }
  await until(() => outbox.status().failingTargets === 11);
  await post('well', range(25), 900);
  await until(() => sent.well?.at(-1) === 24);
  t.same(sent.well, range(25));
  t.ok(outbox.status().droppedBy.overflow > 0);
});

t.test('what is too old, or refused, is dropped and counted', async (t) => {
  const { outbox, time, ways, post, sent, revive, emptied } = await open(t, { outboxAge: 60 });
  ways.away = dead;
  ways.unwilling = async () => 'refused';
  await post('unwilling', [0]);
  await post('away', [0, 1]);
  await until(() => outbox.status().dropped === 1);
  time.pass(61_000);
  await post('away', [2]);
  revive('away');
  await emptied();
  t.same(sent, { away: [2] });
  t.match(outbox.status(), { delivered: 1, dropped: 3, droppedBy: { expired: 2, refused: 1 } });
});

const by = (sender, source = sender) => ({ sender, source });

/** Posts a neighbour's 20 alarms for a dead target, runs `flood`, and gives the alarms that arrive. */
async function alarmsAfter(t, account, flood) {
  const box = await open(t, { outboxBytes: 1 << 20 });
  for (const target of ['cloud', ...range(128).map(String)]) box.ways[target] = dead;
  await box.post('cloud', range(20), 300, account);
  await flood(box.post);
  const { bytes, dropped } = box.outbox.status();
  t.ok(dropped > 0 && bytes <= 1 << 20, 'the outbox was over its budget');
  box.revive('cloud');
  await until(() => !box.outbox.reports().some(({ target }) => target === 'cloud'));
  await box.close();
  return box.sent.cloud?.filter((n) => n < 20);
}

t.test('whoever uses most of a full outbox loses first, over all its targets', async (t) => {
  const pictures = (account) => async (post) => {
    for (const n of range(6, 100)) await post('cloud', [n], 200_000, account);
  };
  const toDeadUrls = (accountOf) => (post) =>
    Promise.all(range(128).map((n) => post(String(n), [100], 2000, accountOf(n))));
  const cases = {
    'six pictures for the same target': [by('Calarm'), pictures(by('Ccamera'))],
    'the same, with one subscriber for both': [by('Capp', 'Calarm'), pictures(by('Capp', 'Ccamera'))],
    'one write to 128 dead URLs': [by('Calarm'), toDeadUrls(() => by('Cnoisy'))],
    'the same, under 128 names': [by('Calarm'), toDeadUrls((n) => by(`C${n}`, 'Cnoisy'))],
    'the same, by a reader of the alarms': [by('Calarm'), toDeadUrls(() => by('Cnoisy', 'Calarm'))],
    'alarms from before accounts were kept': [undefined, pictures(by('Ccamera'))],
  };
  for (const [name, [account, flood]] of Object.entries(cases))
    t.same(await alarmsAfter(t, account, flood), range(20), name);
});

t.test('losses and accounts survive a restart, and a purge is counted', async (t) => {
  const first = await open(t, SMALL);
  first.ways.away = dead;
  first.ways.unwilling = async () => 'refused';
  await first.post('unwilling', [0, 1]);
  await until(() => first.outbox.status().dropped === 2);
  await first.post('away', range(3), 100, by('Csmall'));
  await first.post('away', range(100, 3), 1000, by('Clarge'));
  await first.close();
  const before = first.outbox.status().droppedBy;
  t.ok(before.overflow > 0 && before.refused === 2);

  const { outbox, store, ways, post, sent, revive, emptied, close } = await open(t, SMALL, first.directory);
  ways.away = ways.gone = dead;
  t.same(outbox.status().droppedBy, before);
  await post('gone', range(600), 0, by('Clarge'));
  const { backlog } = outbox.reports().find(({ target }) => target === 'gone');
  t.equal(await outbox.purge(to('gone')), backlog);
  revive('away');
  await emptied();
  t.same([sent.away.slice(0, 3), sent.gone], [range(3), undefined]);
  t.equal(outbox.status().dropped + sent.away.length, 705, 'each message arrived or was counted');
  for (const table of ['outbox-accounts', 'outbox-by-account']) t.equal(store.table(table).count(), 0);
  await close();
  t.match((await open(t, SMALL, first.directory)).outbox.status(), {
    dropped: 705 - sent.away.length,
    droppedBy: { purged: backlog },
  });
});

t.test('setting the clock ages nothing', async (t) => {
  const HOUR = 3_600_000;
  const { outbox, time, ways, post, sent, revive, emptied } = await open(t);
  ways.away = dead;
  await post('away', [0]);
  time.pass(26 * HOUR);
  time.jumpTo(time.wall() + 6 * 24 * HOUR);
  t.equal(Math.round(outbox.reports()[0].waitingSeconds / 3600), 26);
  revive('away');
  await emptied();
  t.same(sent.away, [0]);
});
