import { setTimeout as sleep } from 'node:timers/promises';
import { checkInSubprocess } from '../../src/admin/files/check-in-subprocess.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { codes, DOOR, granting, makeIssuer, refusal, RETRIEVE, scriptedSite } from '../delegation/support.js';
import { httpReceiver, site } from '../subscriptions/support.js';
import { movableTime, runGateway, spawnGateway, until } from '../support/gateway.js';
import { ResourceType, Status } from '../support/names.js';
import { contentsOf, healthOf, timeout } from './support.js';
import t from '../support/tap.js';

t.setTimeout(timeout);

const [MINUTE, HOUR, YEAR] = [60_000, 3_600_000, 365 * 86_400_000];
const READING = [{ acor: ['all'], acop: RETRIEVE }];
const [TS, TSI] = [{ ty: ResourceType.timeSeries }, { ty: ResourceType.timeSeriesInstance }];

function spawnWithClock(t, settings, env) {
  const NODE_OPTIONS = `--import=${new URL('faulty-clock.js', import.meta.url).href}`;
  return spawnGateway(t, settings, { env: { NODE_OPTIONS, ...env } });
}

/** A grant, a token, a policy and a container that all end in an hour, and a token that outlasts them. */
async function expiring(t, options, start) {
  const issuer = makeIssuer();
  const place = await scriptedSite(t, { issuers: [issuer.settings] }, options, start);
  const { owner, fitter, server, govern } = place;
  const sign = (time) =>
    issuer.sign([{ ris: [DOOR], pv: { acr: READING } }], { exp: Math.floor(time / 1000) });
  const time = Date.now() + HOUR;
  const et = formatTimestamp(time);
  const [token, lasting] = [await sign(time), await sign(time + YEAR)];
  await govern([{ acor: ['Cguest'], acop: RETRIEVE }], { et });
  await owner.make('gateway/site', 'cnt', { rn: 'brief', et });
  server.reply = () => granting(READING, et);
  await fitter.retrieve(`${DOOR}/la`);
  server.reply = () => refusal;
  const answers = (gateway) =>
    codes(
      gateway.as('Cfitter').retrieve(`${DOOR}/la`),
      gateway.as('Cfitter').retrieve(DOOR, { tkns: [token] }),
      gateway.as('Cguest').retrieve(DOOR),
      gateway.as('Cowner').retrieve('gateway/site/brief'),
      gateway.as('Cfitter').retrieve(DOOR, { tkns: [lasting] }),
    );
  return { gateway: place.gateway, answers, time };
}
const IN_FORCE = [Status.ok, Status.ok, Status.ok, Status.ok, Status.ok];
const OVER = [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege, Status.notFound, Status.ok];

t.test('back to 1970: what has ended stays ended, and the rest ends on time', async (t) => {
  for (const endsFirst of [true, false]) {
    const time = movableTime();
    const { gateway, answers } = await expiring(t, { time });
    if (endsFirst) time.pass(2 * HOUR);
    t.same(await answers(gateway), endsFirst ? OVER : IN_FORCE);
    time.jumpTo(0);
    t.same(await answers(gateway), endsFirst ? OVER : IN_FORCE);
    t.has(await healthOf(gateway), { status: 'degraded', clock: 'wrong' });
    time.pass(2 * HOUR);
    t.same(await answers(gateway), OVER);
    await gateway.close();
    t.same(await answers(await runGateway(t, gateway.settings, { time: movableTime(0) })), OVER);
  }
});

t.test('back to 1970 across kill -9', async (t) => {
  const { gateway, answers, time } = await expiring(t, {}, spawnWithClock);
  t.same(await answers(gateway), IN_FORCE);
  gateway.child.kill('SIGUSR2');
  await until(async () => (await gateway.admin.retrieve('-')).body.ctm > formatTimestamp(time), 'the end');
  t.same(await answers(gateway), OVER);
  await gateway.kill();
  const woken = await spawnWithClock(t, gateway.settings, { FAULTY_CLOCK: '0' });
  t.same(await answers(woken), OVER);
  t.has(await healthOf(woken), { clock: 'wrong' });
  const { ct } = await woken.as('Cowner').make(DOOR, 'cin', { con: 'open' });
  t.ok(ct >= formatTimestamp(time), `a new reading is dated ${ct}`);
});

t.test('years ahead for a moment: nothing is wiped, and all works afterwards', async (t) => {
  const time = movableTime();
  const start = time.wall();
  let gateway = await runGateway(t, { coap: false, mqtt: false }, { time });
  const { owner, home, path, write, watch } = await site(gateway);
  const et = formatTimestamp(start + 24 * HOUR);
  const receiver = await httpReceiver(t);
  await watch(receiver.url, { et });
  receiver.answer = 'hang up';
  await owner.update(path, 'cnt', { mia: 86_400 });
  await write('a', 'b');
  await owner.make(home, 'cnt', { rn: 'dated', et });
  await owner.make(`${home}/dated`, 'cin', { con: 'kept', et });
  const detection = { pei: HOUR, mdt: 40 * MINUTE, mdd: true };
  const series = await owner.make(home, 'ts', { mia: 86_400, ...detection }, TS);
  await owner.make(series.ri, 'tsi', { dgt: formatTimestamp(start), con: 1 }, TSI);

  const leap = async () => {
    time.jumpTo(start + 5 * YEAR);
    t.same(
      await codes(gateway.as(owner.from).retrieve(`${path}/la`)),
      [Status.notFound],
      'meanwhile it seems over',
    );
    // Time for a sweep, and for the outbox to try again. Nothing shows that either has rightly done nothing.
    await Promise.all([sleep(1200), receiver.fails(receiver.failed.length + 1)]);
  };
  await leap();
  t.has(await healthOf(gateway), { status: 'degraded', clock: 'wrong' });
  t.equal(
    (await owner.create(home, 'cnt', { rn: 'dated' })).rsc,
    Status.conflict,
    'a name is not given away',
  );
  await gateway.close();
  gateway = await runGateway(t, gateway.settings, { time });
  await leap();

  time.jumpTo(start + MINUTE / 2);
  const again = gateway.as(owner.from);
  receiver.answer = Status.ok;
  await again.make(path, 'cin', { con: 'c' });
  t.same(await contentsOf(again, path), ['a', 'b', 'c']);
  t.same(await contentsOf(again, `${home}/dated`), ['kept']);
  t.has((await again.retrieve(series.ri)).body, { cni: 1, mdc: 0 });
  await receiver.hears('c');
  t.same(receiver.contents(), ['a', 'b', 'c']);
  t.has(await healthOf(gateway), { status: 'ok' });

  time.pass(2 * HOUR);
  await until(async () => (await again.retrieve(series.ri)).body.mdc === 1, 'a missing point');
  time.pass(24 * HOUR);
  t.same(await codes(again.retrieve(`${path}/la`), again.retrieve(`${home}/dated`)), [
    Status.notFound,
    Status.notFound,
  ]);
});

/** A site, and a function that does something five years ahead. */
async function leaping(t) {
  const time = movableTime();
  const gateway = await runGateway(t, { coap: false, mqtt: false }, { time });
  const inLeap = async (work) => {
    time.jumpTo(Date.now() + 5 * YEAR);
    await work();
    time.jumpTo(Date.now());
  };
  return { ...(await site(gateway)), gateway, time, inLeap };
}

t.test('a reading that is dated years ahead does not keep later ones from ageing', async (t) => {
  const { gateway, time, owner, path, write, inLeap } = await leaping(t);
  await owner.update(path, 'cnt', { mia: 3600 });
  await inLeap(() => write('ahead'));
  await write('a', 'b');
  t.same(await contentsOf(owner, path), ['ahead', 'a', 'b']);
  time.pass(2 * HOUR);
  await write('c');
  const contents = await contentsOf(owner, path);
  t.same(contents.slice(-1), ['c']);
  t.equal((await owner.retrieve(path)).body.cni, contents.length, 'cni counts what can be read');
  await gateway.close();
  const { instances } = checkInSubprocess(gateway.settings.dataDir, '//example.org/mn-1');
  t.equal(instances, contents.length, 'and no more is stored');
});

t.test('a batch that was begun years ahead does not wait for that date', async (t) => {
  const { watch, write, inLeap } = await leaping(t);
  const receiver = await httpReceiver(t);
  await watch(receiver.url, { bn: { dur: 'PT1S' } });
  await inLeap(() => write('ahead'));
  await write('a');
  await receiver.hears('a');
  t.same(receiver.contents(), ['ahead', 'a']);
});
