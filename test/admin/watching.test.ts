import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { steadyFailureOf } from '../../src/admin/admin.js';
import { FAIR_SHARE, PARTITION_SIZES } from '../../src/admin/audit-partitions.js';
import { BATCH_SIZES } from '../../src/admin/audit.js';
import { callControl } from '../../src/admin/control-client.js';
import { parseSettings } from '../../src/config/parse.js';
import { startGateway } from '../../src/start-up.js';
import { Store } from '../../src/store/store.js';
import { COMMAND, movableTime, originator, settingsWith, spawnGateway, until } from '../support/gateway.js';
import { ALL, Status } from '../support/names.js';
import { commandFor, OWNER, plant, runSite } from './support.js';
import t from '../support/tap.js';

t.setTimeout(240_000);
const BOILER = 'gateway/plant/boiler';
const DAY = 86_400_000;
const page = (site, name, options) => fetch(new URL(`/_/${name}`, site.url('http')), options);
const health = async (site) => (await page(site, 'health')).json();

/** With no socket between, so that a flood is quick. */
async function embedded(t, settings = settingsWith({ coap: false, mqtt: false, http: false })) {
  const gateway = await startGateway(parseSettings(settings));
  t.teardown(() => gateway.close());
  const as = (from) => originator(from, (request) => gateway.request(request));
  return { ...gateway, settings, as, control: (...words) => callControl(settings.dataDir, ...words) };
}

t.test('changes to access are on the disk with their own commit', async (t) => {
  const site = await spawnGateway(t);
  const { owner } = await plant(site);
  const policy = await owner.policy('gateway/plant', [{ acor: ['Cplant'], acop: ALL }], { rn: 'p' });
  await owner.update(BOILER, 'cnt', { acpi: [policy.ri] });
  await owner.update(BOILER, 'cnt', { lbl: ['none-of-its-business'] });
  await owner.make('gateway/plant', 'grp', { rn: 'team', mnm: 9, mid: ['Cann'] });
  await site.admin.update('gateway/plant/team', 'grp', { mid: ['Cbob'] });
  t.equal((await owner.update('gateway/plant/p', 'acp', { pvs: { acr: [] } })).rsc, Status.badRequest);
  await owner.delete('gateway/plant/p');
  const { secret } = await callControl(site.settings.dataDir, 'credential.add', { id: 'Cpump' });
  await site.kill();

  const again = await runSite(t, site.settings);
  const entries = await again.json('audit', '--kind', 'policy,credential');
  t.strictSame(
    entries.map(({ from, operation, target }) => `${from} ${operation} ${target}`),
    [
      'Cplant create gateway/plant/p',
      `Cplant update ${BOILER}`,
      'Cplant create gateway/plant/team',
      'CAdmin update gateway/plant/team',
      'Cplant delete gateway/plant/p',
      'CAdmin add Cpump',
    ],
  );
  t.match(entries, [
    { detail: /^pv .*"acop":63/, address: '127.0.0.1' },
    {},
    {},
    { detail: 'mid +Cbob -Cann' },
  ]);
  t.notMatch(JSON.stringify(entries), secret);
});

t.test('a flood of refusals writes nothing, and ends as a bounded batch', async (t) => {
  const site = await embedded(t);
  await plant(site);
  await site.as('CAdmin').retrieve(BOILER);
  const writes = t.capture(Store.prototype, 'write', Store.prototype.write);
  for (let count = 0; count < 500; count++) await site.as('Cloop').retrieve(BOILER);
  for (let count = 0; count < 3000; count++) await site.as(`Cnew${count}`).retrieve(BOILER);
  t.ok(writes().length <= 1, 'at most the clock was saved');
  await site.close();

  const { control } = await embedded(t, site.settings);
  const refusals = await control('audit', { kinds: ['refusal'], limit: 5000 });
  t.equal(refusals.length, BATCH_SIZES.refusals + 1);
  t.equal(
    refusals.reduce((sum, { count = 1 }) => sum + count, 0),
    3500,
    'each one is counted',
  );
  t.match(await control('audit', { from: '/mn-1/Cloop' }), [
    { count: 500, status: Status.noPrivilege, target: BOILER },
  ]);
  t.match(await control('audit', { kinds: ['admin'] }), [{ from: 'CAdmin', operation: 'retrieve' }]);
});

t.test("a flood of policy changes pushes out nobody else's", async (t) => {
  const site = await embedded(t);
  const { owner } = await plant(site);
  await owner.policy('gateway/plant', []);
  await site.as('CAdmin').policy('gateway', []);
  const flooder = site.as('Cflood');
  await flooder.register('flood');
  const { ri } = await flooder.policy('gateway/flood', []);
  const change = () => flooder.update(ri, 'acp', { pv: { acr: [] } });
  for (let sent = 0; sent < PARTITION_SIZES.unproved + 2 * FAIR_SHARE; sent += 100)
    await Promise.all(Array.from({ length: 100 }, change));
  const entries = await site.control('audit', { kinds: ['policy'], limit: 5000 });
  t.equal(entries.length, PARTITION_SIZES.unproved + 1);
  t.strictSame(
    entries
      .map(({ from }) => from)
      .filter((from) => from !== 'Cflood')
      .sort(),
    ['CAdmin', 'Cplant'],
  );
});

t.test('a watcher that does not read loses decisions, and is told how many', async (t) => {
  const site = await embedded(t);
  const stop = new AbortController();
  const items = [];
  let resume;
  const paused = new Promise((resolve) => (resume = resolve));
  const onItem = (item) => (items.push(item), paused);
  const watching = site.control('watch', {}, { onItem, signal: stop.signal }).catch(() => {});
  await until(() => items.length > 0);
  const SENT = 10_000;
  for (let count = 0; count < SENT; count++) {
    await site.as('Cloop').retrieve('gateway');
    if (count % 100 === 0) await nextTurn();
  }
  resume();
  const total = () => items.slice(1).reduce((sum, { count = 1 }) => sum + count, 0);
  await until(() => total() === SENT, 'every decision to be shown or counted');
  t.ok(items.length < SENT / 2);
  stop.abort();
  await watching;
});

t.test('a lost uplink and a wrong clock are degraded, not dead', async (t) => {
  const time = movableTime();
  const site = await runSite(t, {}, { time });
  t.strictSame(await health(site), { status: 'ok', store: 'ok', uplink: 'none', clock: 'ok' });
  time.jumpTo(Date.now() + DAY);
  t.match(await health(site), { status: 'ok' }, 'a day switched off is no fault');
  time.jumpTo(Date.now() + 900 * DAY);
  t.match(await health(site), { status: 'degraded', clock: 'wrong' });
  time.jumpTo(Date.now() - 30 * DAY);
  t.equal((await page(site, 'health')).status, 200);
  t.match((await site.cli('status')).stdout, /went back.*clock accept/);
  t.match(await site.cli('clock', 'accept'), { code: 0 });
  t.match(await health(site), { status: 'ok' });

  const cloud = await runSite(t, { cse: { role: 'in', id: '/in-1', name: 'cloud' } });
  const url = cloud.url('http').origin;
  await cloud.close();
  const lonely = await runSite(t, {
    upstream: { url, id: '/in-1', name: 'cloud' },
    log: { level: 'silent' },
  });
  t.match(await health(lonely), { status: 'degraded', uplink: /down|connecting/ });
  t.match(await (await page(lonely, 'metrics')).text(), /^postern_uplink_up 0$/m);
});

t.test('damage that a request runs into makes the gateway unhealthy', async (t) => {
  const first = await runSite(t);
  const { owner, boiler } = await plant(first);
  await owner.make(BOILER, 'cin', { con: 1 });
  await first.close();
  const store = await Store.open(first.settings.dataDir, OWNER);
  const rows = store.table('instances');
  await store.write(() => rows.remove(rows.first().key));
  await store.close();

  const site = await runSite(t, { ...first.settings, log: { level: 'silent' } });
  t.equal((await site.admin.update(BOILER, 'cnt', { mni: 0 })).rsc, Status.internalError);
  const response = await page(site, 'health');
  t.equal(response.status, 503);
  t.strictSame(await response.json(), { status: 'failing', store: 'damaged', uplink: 'none', clock: 'ok' });
  t.match((await site.control('status')).store.fault, boiler.ri, 'only the operator is told more');
});

t.test('a store that cannot be written makes the gateway unhealthy', async (t) => {
  // In blocks of 512 or 1,024 bytes. Beyond it, a write fails as on a full disk.
  const site = await spawnGateway(
    t,
    { limits: { payloadBytes: 2 << 20 } },
    { prefix: ['sh', '-c', 'trap "" XFSZ; ulimit -f 1024; exec "$@"', 'sh'] },
  );
  const { owner } = await plant(site);
  await owner.make(BOILER, 'cin', { con: 'before' });
  // Too large for the journal. Many smaller ones would make its checkpoint fail, and with that every write.
  const con = 'x'.repeat(1_100_000);
  for (const label of ['once', 'again']) {
    await until(
      async () => (await owner.create(BOILER, 'cin', { con })).rsc === Status.internalError,
      'the disk to fill',
    );
    t.equal(
      (await owner.update(BOILER, 'cnt', { lbl: [label] })).rsc,
      Status.updated,
      'a small write still fits',
    );
  }
  const response = await page(site, 'health');
  t.match([response.status, await response.json()], [503, { status: 'failing', store: 'unwritable' }]);
  t.equal((await owner.retrieve(`${BOILER}/la`)).rsc, Status.ok);
});

t.test('a failure ends with a write, but a relapse only after a minute without one', async (t) => {
  let now = 0;
  const store = {};
  const failure = steadyFailureOf(store, () => now * 1000);
  const at = (second, cause) => (([now, store.failure] = [second, cause]), failure());
  t.strictSame([at(0, 'full'), at(1, 'full'), at(2)], ['full', 'full', undefined]);
  t.strictSame([at(3, 'full'), at(4), at(50, 'full'), at(109)], ['full', 'full', 'full', 'full']);
  t.strictSame([at(110), at(111, 'full'), at(112)], [undefined, 'full', undefined]);
});

t.test('metrics have fixed names and labels', async (t) => {
  const site = await runSite(t);
  const scrape = async () =>
    (await (await page(site, 'metrics')).text()).split('\n').filter((line) => /^[^#]/.test(line));
  const series = (lines) => lines.map((line) => line.split(' ')[0]);
  const before = await scrape();
  await plant(site);
  await site.as('Csecret', { via: 'coap' }).retrieve(BOILER);
  const after = await scrape();
  t.strictSame(series(after), series(before));
  t.ok(after.every((line) => /^postern_\w+(\{.*\})? \d+$/.test(line)));
  t.ok(after.includes('postern_requests_total{via="coap",outcome="refused"} 1'));
  t.ok(after.includes('postern_requests_total{via="http",outcome="served"} 2'));
  t.equal((await page(site, 'metrics', { method: 'POST' })).status, 405);
});

for (const fate of ['full', 'closed']) {
  t.test(
    `a gateway whose output is ${fate} carries on`,
    { skip: process.platform !== 'linux' },
    async (t) => {
      const settings = settingsWith({ log: { level: 'debug' } });
      const output = fate === 'full' ? openSync('/dev/full', 'w') : 'pipe';
      const { env } = commandFor(settings);
      const child = spawn(process.execPath, [COMMAND, 'start'], { env, stdio: ['ignore', output, output] });
      t.teardown(() => child.kill('SIGKILL'));
      if (fate === 'full') closeSync(output);
      else for (const stream of [child.stdout, child.stderr]) stream.destroy();
      const control = (...words) => callControl(settings.dataDir, ...words);
      const listening = async () => (await control('status').catch(() => undefined))?.listeners.length === 3;
      await until(listening, 'the gateway to start', 60_000);
      t.ok(await control('credential.add', { id: 'Cpump' }), 'which logs a line');
      t.ok(await listening());
    },
  );
}
