import { movableTime, runGateway } from '../support/gateway.js';
import { ResourceType, Status } from '../support/names.js';
import { plant, runSite } from './support.js';
import t from '../support/tap.js';

const MINUTE = 60_000;

t.test(
  'the list shows when a device was last heard, its last value, and whether it is overdue',
  async (t) => {
    const time = movableTime();
    const site = await runSite(t, {}, { time });
    const listed = async (id) => (await site.control('device.list')).find((device) => device.id === id);
    const { secret } = await site.control('device.add', { id: 'Cpump', name: 'Cellar pump' });
    t.match(await listed('Cpump'), { name: 'Cellar pump', lastSeen: null, overdue: false, path: null });

    t.equal((await site.as('Cpump').retrieve('gateway')).rsc, Status.securityAssociationRequired);
    await site.direct('Cpump').retrieve('gateway');
    t.equal((await listed('Cpump')).lastSeen, null, 'neither an impostor nor the operator counts');

    const pump = site.as('Cpump', { security: { identity: 'Cpump', secret } });
    await pump.register('pump');
    await pump.make('Cpump', 'cnt', { rn: 'flow' });
    for (const con of [1, 2, 3]) {
      time.pass(10 * MINUTE);
      await pump.make('Cpump/flow', 'cin', { con });
    }
    const heard = await listed('Cpump');
    t.match(heard, { lastValue: 3, lastValuePath: 'gateway/pump/flow', via: 'http', overdue: false });
    t.equal(Math.round(heard.interval / 60), 10);
    t.ok(Math.abs(Date.parse(heard.lastSeen) - time.wall()) < MINUTE);
    time.pass(29 * MINUTE);
    t.equal((await listed('Cpump')).overdue, false);
    time.pass(4 * MINUTE);
    t.equal((await listed('Cpump')).overdue, true, 'after three missed reports');

    await plant(site);
    await site.as('Cstranger').retrieve('gateway');
    await site.control('credential.rotate', { id: 'Cpump' });
    const before = await site.control('device.list');
    t.match(before, [{ id: 'Cplant', hasCredential: false }, { name: 'Cellar pump' }]);
    t.equal(before.length, 2);
    await site.close();
    await runGateway(t, site.settings, { time });
    t.same(await site.control('device.list'), before, 'a restart keeps it');
  },
);

t.test('a range of readings is found by time, across gaps and in a time series', async (t) => {
  const time = movableTime();
  const site = await runSite(t, {}, { time });
  const { owner } = await plant(site);
  await owner.create('Cplant', 'ts', { rn: 'series' }, { ty: ResourceType.timeSeries });
  const start = time.wall();
  const stamp = (step) => new Date(start + step * 10 * MINUTE).toISOString().replace(/[-:]|\..*/g, '');
  for (let con = 0; con < 8; con++) {
    const { ri } = await owner.make('Cplant/boiler', 'cin', { con });
    if (con === 3 || con === 4) await owner.delete(ri);
    await owner.make(
      'Cplant/series',
      'tsi',
      { con: 7 - con, dgt: stamp(7 - con) },
      { ty: ResourceType.timeSeriesInstance },
    );
    time.pass(10 * MINUTE);
  }
  const values = async (address, from, to, last) => {
    const [since, until] = [from, to].map((step) => step && start + (step * 10 - 5) * MINUTE);
    const found = [];
    const onItem = ({ readings = [] }) => void found.push(...readings.map(([, , value]) => value));
    await site.control('readings', { address, since, until, last }, { onItem });
    return found;
  };
  t.same(await values('Cplant/boiler'), [0, 1, 2, 5, 6, 7]);
  t.same(await values('Cplant/boiler', 2, 6), [2, 5]);
  t.same(await values('Cplant/boiler', 3, 5), []);
  t.same(await values('Cplant/boiler', 9), []);
  t.same(await values('Cplant/boiler', 1, 7, 3), [2, 5, 6]);
  t.same(await values('Cplant/series', 2, 5), [2, 3, 4]);
  t.same(await values('Cplant/series', undefined, undefined, 2), [6, 7]);
  t.same(await values('Cplant', 2, 6), [2, 2, 3, 4, 5, 5], 'all below an AE, merged');
});

t.test('a removed device does not return to its groups, and one that only left does', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  const ids = ['Cpump', 'Caway', 'Cback'];
  const register = (id) => site.direct(id).register(id.slice(1));
  for (const id of ids) await register(id);
  for (const id of ['Caway', 'Cnew']) await site.control('device.add', { id });
  const { ri } = await owner.make('Cplant', 'grp', { mnm: 9, mid: [...ids, '/mn-1/Cnew'] });
  for (const id of ['Caway', 'Cback']) await site.direct(id).delete(id);
  for (const id of ['Cpump', 'Caway', 'Cnew']) await site.control('device.remove', { id });
  for (const id of [...ids, 'Cnew']) await register(id);
  t.same((await owner.retrieve(ri)).body.mid, ['Cback']);
});
