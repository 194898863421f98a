import { formatTimestamp } from '../../src/protocol/time.js';
import { movableTime, runGateway, until } from '../support/gateway.js';
import { ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const MINUTE = 60_000;
const EACH_MINUTE = { pei: MINUTE, peid: 5000, mdt: 20_000, mdd: true };

async function meter(t) {
  const time = movableTime();
  let gateway = await runGateway(t, {}, { time });
  const as = () => gateway.as('Cmeter');
  await as().register('meter');
  const start = time.wall();
  const at = (minutes) => formatTimestamp(start + minutes * MINUTE);
  const read = async ({ ri }) => (await as().retrieve(ri)).body;
  return {
    as,
    at,
    read,
    stranger: () => gateway.as('Cstranger'),
    create: (attributes) => as().create('Cmeter', 'ts', attributes, { ty: ResourceType.timeSeries }),
    make: (attributes) => as().make('Cmeter', 'ts', attributes, { ty: ResourceType.timeSeries }),
    post: ({ ri }, dgt, more) =>
      as().create(ri, 'tsi', { dgt, con: 1, ...more }, { ty: ResourceType.timeSeriesInstance }),
    reach: (minutes) => time.pass(start + minutes * MINUTE - time.wall()),
    leap: (minutes) => time.jumpTo(start + minutes * MINUTE),
    missing: (series, newest) =>
      until(async () => {
        const shown = await read(series);
        return shown.mdlt?.[0] === at(newest) && shown;
      }, `minute ${newest} to be missed`),
    restart: async (meanwhile) => {
      await gateway.close();
      meanwhile();
      gateway = await runGateway(t, gateway.settings, { time });
    },
  };
}

t.test('a series holds instances, each with a dgt of its own', async (t) => {
  const { as, at, make, post, read, stranger } = await meter(t);
  const series = await make({ mni: 2 });
  t.has(series, { cni: 0, cbs: 0, mdd: false, mdc: 0 });
  t.has((await post(series, '20260101T000000', { snr: 1 })).body, { cs: 1, snr: 1 });
  t.equal((await post(series, '20260101T000000,000')).rsc, Status.conflict, 'however it is spelled');
  t.equal((await post(series, '20260101T000000,000001')).rsc, Status.created, 'a microsecond later');
  t.equal((await post(await make({}), '20260101T000000')).rsc, Status.created, 'in another series');
  const { dgt } = (await post(series, -10 * MINUTE)).body;
  t.ok(dgt >= at(-10) && dgt < at(-9), 'relative to now');
  t.equal((await post(series, '20260101T000000')).rsc, Status.created, 'free again once mni has removed it');
  t.has(await read(series), { cni: 2, cbs: 2 });
  t.equal((await as().retrieve(`${series.ri}/ol`)).body.dgt, dgt);
  t.equal((await as().discover(series.ri, { ty: [ResourceType.timeSeriesInstance] })).body.length, 2);
  t.equal((await stranger().retrieve(`${series.ri}/la`)).rsc, Status.noPrivilege);
  t.equal((await as().update(`${series.ri}/la`, 'tsi', { con: 2 })).rsc, Status.operationNotAllowed);
  t.equal((await as().create(series.ri, 'cin', { con: 2 })).rsc, Status.invalidChildType);
  for (const wrong of [undefined, 'noon', 1e15]) t.equal((await post(series, wrong)).rsc, Status.badRequest);
});

t.test('the settings of detection must agree', async (t) => {
  const { as, create, make } = await meter(t);
  for (const wrong of [
    { pei: 1000, peid: 501 },
    { mdd: true },
    { pei: 1000, mdt: 500, mdd: true },
    { mdc: 1 },
  ])
    t.equal((await create(wrong)).rsc, Status.badRequest, JSON.stringify(wrong));
  const series = await make({ pei: 1000, mdt: 600, mdd: true, mdn: 1e6 });
  t.has(series, { peid: 500, mdn: 1000 });
  const change = (attributes) => as().update(series.ri, 'ts', attributes);
  t.equal((await change({ pei: 400 })).rsc, Status.badRequest, 'while it runs');
  t.equal((await change({ mdd: false, pei: 400 })).rsc, Status.badRequest, 'together with mdd');
  t.equal((await change({ mdd: false })).rsc, Status.updated);
  t.has((await change({ pei: 400 })).body, { peid: 200 });
});

t.test('gaps are listed, newest first, and nothing else is', async (t) => {
  const { as, at, make, post, read, reach, missing } = await meter(t);
  const series = await make({ ...EACH_MINUTE, mdn: 3, mni: 1 });
  const unstarted = await make(EACH_MINUTE);
  // 1.05 is within peid and 2.25 is not; 4 comes early, and mni has removed it by its turn.
  for (const minute of [0, 1.05, 4, 2.25]) await post(series, at(minute));
  reach(5.5);
  t.has(await missing(series, 5), { mdc: 3, mdlt: [at(5), at(3), at(2)] });
  reach(6.5);
  t.strictSame((await missing(series, 6)).mdlt, [at(6), at(5), at(3)]);
  t.equal((await read(unstarted)).mdc, 0, 'detection begins with the first instance');

  await as().update(series.ri, 'ts', { mdd: false });
  await post(unstarted, at(7));
  reach(8.5);
  await missing(unstarted, 8);
  t.equal((await read(series)).mdlt[0], at(6), 'a pause keeps the list');
  t.match((await as().update(series.ri, 'ts', { mdd: true })).body, { mdc: 0, mdlt: undefined });
});

t.test('detection outlasts a restart, and a long outage costs little', async (t) => {
  const { at, make, post, reach, missing, restart } = await meter(t);
  const series = await make(EACH_MINUTE);
  await post(series, at(0));
  await restart(() => reach(2.5));
  t.strictSame((await missing(series, 2)).mdlt, [at(2), at(1)]);
  const century = 100 * 365 * 24 * 60;
  reach(century + 0.5);
  t.equal((await missing(series, century)).mdc, 100);
});

t.test('a clock that leaps years ahead for a moment reports nothing of those years', async (t) => {
  const { at, make, post, read, reach, leap, missing } = await meter(t);
  const [series, witness] = [await make(EACH_MINUTE), await make(EACH_MINUTE)];
  await post(series, at(0));
  leap(5_000_000);
  await post(witness, at(-2));
  await missing(witness, -1);
  t.equal((await read(series)).mdc, 0);
  leap(0.5);
  reach(1.5);
  t.strictSame((await missing(series, 1)).mdlt, [at(1)]);
});
