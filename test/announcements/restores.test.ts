// Either end is restored, wiped or set right, and the two converge.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { formatTimestamp, parseTimestamp } from '../../src/protocol/time.js';
import { box, eventually, unlinked } from '../network/support.js';
import { COMMAND, movableTime, scratch } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import { contentsAt, drained, imageOf, instancesAt, PLANT, startPair, statusOf } from './support.js';
import t from '../support/tap.js';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
t.setTimeout(180_000);
const OWNER = { acor: ['Cplant'], acop: 63 };
const READER = { acor: ['/in-1/Capp'], acop: Privilege.retrieve };

for (const via of ['mqtt', 'standard']) {
  await t.test(`a gateway that is restored loses no reading (${via})`, async (t) => {
    const pair = await startPair(t, { via });
    const data = await pair.container('data', { mni: 2 });
    await pair.post(data, 1);
    const backup = imageOf(pair.gateway);
    await pair.post(data, 2, 3, 4, 5, 6);
    await drained(pair.gateway);

    pair.link.cut();
    await pair.restart('gateway', backup);
    await pair.post(data, 2, 8, 9, 10, 11);
    pair.link.restore();
    await drained(pair.gateway);
    t.same(
      await contentsAt(pair.cloud, data.at[0]),
      [1, 2, 3, 4, 5, 6, 2, 8, 9, 10, 11],
      'though IDs are used again',
    );
    await pair.plant().delete(`${data.ri}/la`);
    await drained(pair.gateway);
    t.same(
      await contentsAt(pair.cloud, data.at[0]),
      [1, 2, 3, 4, 5, 6, 2, 8, 9, 10],
      'a deletion finds its own copy',
    );
    t.match((await statusOf(pair.gateway)).outbox, { dropped: 0 });
  });

  await t.test(
    `an IN-CSE that is restored gets what it lacks, and loses what is gone (${via})`,
    async (t) => {
      const pair = await startPair(t, { via });
      const policy = await pair.plant().policy(PLANT, [OWNER, READER]);
      const data = await pair.container('data', { acpi: [policy.ri] });
      const [short, doomed] = [await pair.container('short', { mni: 2 }), await pair.container('doomed')];
      await pair.post(data, 'erased', 1);
      await pair.post(short, 1);
      await pair.post(doomed, 1);
      await drained(pair.gateway);
      const backup = imageOf(pair.cloud);

      await pair.plant().delete(`${data.ri}/ol`);
      await pair.post(data, 2, 3);
      await pair.post(short, 2, 3, 4, 5, 6);
      await pair.plant().delete(doomed.ri);
      await pair.plant().update(policy.ri, 'acp', { pv: { acr: [OWNER] } });
      const fresh = await pair.container('fresh');
      await drained(pair.gateway);

      pair.link.cut();
      await unlinked(pair.gateway);
      await pair.restart('cloud', backup);
      t.equal(
        (await pair.cloud.as('Capp').retrieve(data.at[0])).rsc,
        Status.ok,
        'the backup has the old reader',
      );
      pair.link.restore();
      await eventually(pair.cloud.admin, fresh.at[0]);
      await drained(pair.gateway);
      t.same(await contentsAt(pair.cloud, data.at[0]), [1, 2, 3]);
      t.same(await contentsAt(pair.cloud, short.at[0]), [1, 5, 6]);
      t.equal((await pair.cloud.as('Capp').retrieve(data.at[0])).rsc, Status.noPrivilege);
      t.equal((await pair.cloud.admin.retrieve(doomed.at[0])).rsc, Status.notFound);
      const gap = { container: `${PLANT}/short`, reason: 'restored', count: 3, first: 2, last: 4 };
      t.match((await statusOf(pair.gateway)).gaps, [gap]);
      if (via === 'standard')
        t.match((await pair.cloud.admin.retrieve(short.at[0])).body.lbl, [
          /^postern:gap:\d{8}T.*\/\d{8}T.*:3$/,
        ]);
      else t.match((await statusOf(pair.cloud)).gaps, [{ ...gap, gateway: '/mn-1' }]);
    },
  );
}

await t.test('the readings of a wiped gateway stay at the IN-CSE, for its admin alone', async (t) => {
  const pair = await startPair(t);
  const policy = await pair.plant().policy(PLANT, [OWNER, READER]);
  const [data, empty] = [await pair.container('data', { acpi: [policy.ri] }), await pair.container('empty')];
  await pair.post(data, 1, 2);
  await drained(pair.gateway);
  await pair.restart('gateway', null);
  await drained(pair.gateway);
  t.same(await contentsAt(pair.cloud, data.at[0]), [1, 2]);
  t.same((await pair.cloud.admin.retrieve(data.at[0])).body.lbl, ['postern:orphan']);
  t.equal((await pair.cloud.as('Capp').retrieve(data.at[0])).rsc, Status.noPrivilege);
  t.equal((await pair.cloud.admin.retrieve(empty.at[0])).rsc, Status.notFound);
});

await t.test(
  'two ends that agree need few bytes to find that out, however many copies they have',
  async (t) => {
    const pair = await startPair(t, { gateway: { upstream: { checkInterval: 600 } } });
    const containers = await Promise.all(
      Array.from({ length: 60 }, (_, index) => pair.container(`c${index}`, { lbl: ['a'] })),
    );
    await Promise.all(containers.map((container) => pair.post(container, 1)));
    await box(pair.gateway.admin, 'shared', [READER], { at: ['/in-1'] });
    await drained(pair.gateway);
    await pair.gateway.close();
    const { up, down } = pair.link.traffic;
    await pair.restart('gateway');
    await drained(pair.gateway);
    const bytes = pair.link.traffic.up + pair.link.traffic.down - up - down;
    t.ok(bytes < 5000, `${bytes} bytes, with the registration`);
  },
);

await t.test('a local mia is local only', async (t) => {
  const time = movableTime();
  const pair = await startPair(t, { times: { gateway: time, cloud: time } });
  const data = await pair.container('data', { mia: 60 });
  await pair.post(data, 1);
  await drained(pair.gateway);
  pair.link.cut();
  await pair.post(data, 2);
  time.pass(HOUR);
  await pair.post(data, 3);
  t.equal((await pair.plant().retrieve(data.ri)).body.cni, 1);
  t.equal((await pair.plant().retrieve(`${data.ri}.2`)).rsc, Status.notFound, 'what waits is hidden');
  time.pass(HOUR);
  pair.link.restore();
  await drained(pair.gateway);
  t.same(await contentsAt(pair.cloud, data.at[0]), [1, 2, 3]);
  t.equal((await statusOf(pair.gateway)).outbox.bytes, 0, 'and then freed');
});

for (const via of ['mqtt', 'standard']) {
  await t.test(`readings from before the clock was set get their true times (${via})`, async (t) => {
    const [cloud, gateway] = [movableTime(), movableTime(Date.now() - 6 * DAY)];
    const pair = await startPair(t, { via, times: { cloud, gateway } });
    const data = await pair.container('data', { mni: 1, mia: 3600 });
    pair.link.cut();
    const taken = [];
    for (const con of [1, 2]) {
      await pair.post(data, con);
      taken.push(cloud.wall());
      for (const time of [cloud, gateway]) time.pass(13 * HOUR);
    }
    gateway.jumpTo(cloud.wall());
    await pair.post(data, 3);
    taken.push(cloud.wall());
    await pair.restart('gateway');
    pair.link.restore();
    await drained(pair.gateway);
    const copies = await instancesAt(pair.cloud, data.at[0]);
    t.same(
      copies.map(({ con }) => con),
      [1, 2, 3],
    );
    for (const [index, { ct, lbl }] of copies.entries()) {
      const stamp = via === 'standard' ? lbl[0].replace('postern:ct:', '') : ct;
      t.ok(
        Math.abs(parseTimestamp(stamp) - taken[index]) < MINUTE,
        `${stamp} is ${formatTimestamp(taken[index])}`,
      );
    }
  });
}

await t.test('a clock that leaps to a wrong time does not spoil the times that were right', async (t) => {
  const time = movableTime();
  const pair = await startPair(t, { times: { gateway: time } });
  const data = await pair.container('data');
  pair.link.cut();
  const { ct } = await pair.plant().make(data.ri, 'cin', { con: 1 });
  time.jumpTo(time.wall() + 400 * DAY);
  pair.link.restore();
  await drained(pair.gateway);
  t.match(await instancesAt(pair.cloud, data.at[0]), [{ ct }]);
});

await t.test(
  "while the clock is known to be unset, the IN-CSE's gives the readings their times",
  async (t) => {
    const pair = await startPair(t, { times: { gateway: movableTime(0) } });
    const data = await pair.container('data');
    await pair.post(data, 1);
    await drained(pair.gateway);
    const [{ ct }] = await instancesAt(pair.cloud, data.at[0]);
    t.ok(Math.abs(parseTimestamp(ct) - Date.now()) < MINUTE, ct);
  },
);

await t.test('an IN-CSE that is wiped twice has each lost reading in one gap', async (t) => {
  const pair = await startPair(t);
  const data = await pair.container('data', { mni: 1 });
  for (const values of [
    [1, 2, 3, 4],
    [5, 6],
  ]) {
    await pair.post(data, ...values);
    await drained(pair.gateway);
    await pair.restart('cloud', null);
    await eventually(pair.cloud.admin, `${data.at[0]}/la`);
    await drained(pair.gateway);
  }
  t.same(await contentsAt(pair.cloud, data.at[0]), [6]);
  for (const end of [pair.gateway, pair.cloud])
    t.match((await statusOf(end)).gaps, [{ first: 1, last: 5, count: 5 }]);
});

await t.test('an export and an import, at either end, repeat nothing and make no gap', async (t) => {
  const pair = await startPair(t);
  const data = await pair.container('data', { mni: 2 });
  const values = [];
  for (const end of ['cloud', 'gateway']) {
    await pair.post(data, 1, 2, 3);
    await drained(pair.gateway);
    await pair[end].close();
    const [config, file] = [join(scratch(), 'postern.json'), join(scratch(), 'export.jsonl')];
    writeFileSync(config, JSON.stringify(pair[end].settings));
    for (const words of [
      ['export', file],
      ['import', file, '--replace'],
    ])
      await promisify(execFile)(process.execPath, [COMMAND, ...words, '--config', config]);
    await pair.restart(end);
    await pair.post(data, end);
    await drained(pair.gateway);
    values.push(1, 2, 3, end);
    t.same(await contentsAt(pair.cloud, data.at[0]), values, end);
    t.same((await statusOf(pair.gateway)).gaps, []);
  }
});
