// Random faults at both ends and on the link, against a plain model of what was acknowledged.
import { setTimeout as sleep } from 'node:timers/promises';
import { LONG } from '../faults/support.js';
import { movableTime, until } from '../support/gateway.js';
import { ALL, Privilege, Status } from '../support/names.js';
import { contentsAt, drained, imageOf, PLANT, startPair, statusOf } from './support.js';
import t from '../support/tap.js';

const RUNS = LONG ? 20 : 1;
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
const STEPS = 60;
const HOUR = 3_600_000;
/** So that about 60 readings fill the smallest budget. */
const PADDING = 'x'.repeat(1000);
const OWNER = { acor: ['Cplant'], acop: ALL };
const READER = { acor: ['/in-1/Capp'], acop: Privilege.retrieve };
t.setTimeout(RUNS * 300_000);

/** mulberry32 */
function randomFrom(seed) {
  return (count) => {
    let mixed = Math.imul((seed = (seed + 0x6d2b79f5) | 0) ^ (seed >>> 15), 1 | seed);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) % count;
  };
}

async function simulate(t, via, seed) {
  const random = randomFrom(seed);
  const pick = (items) => items[random(items.length)];
  const times = { gateway: movableTime(), cloud: movableTime() };
  const pair = await startPair(t, {
    via,
    times,
    gateway: { delivery: { outboxBytes: 65536 }, routing: { timeout: 2 } },
  });
  const { link } = pair;
  const policy = await pair.plant().policy(PLANT, [OWNER, READER]);
  const containers = [];
  for (const mni of [1, 3, undefined])
    containers.push(await pair.container(`mni-${mni}`, { mni, acpi: [policy.ri] }));
  const doomed = await pair.container('doomed');

  /** Every acknowledged reading. One that a restore has taken from the gateway is `abandoned`. */
  const readings = [];
  /** What a restore of the gateway takes back. */
  let state = { isShared: true, isDeleted: false, kept: [] };
  const backups = { gateway: { image: imageOf(pair.gateway), state }, cloud: imageOf(pair.cloud) };
  const happened = new Set();
  let timeline = 0;
  const arrived = async (container) =>
    (await contentsAt(pair.cloud, container.at[0])).map((con) => Number.parseInt(con));

  const post = async () => {
    const container = pick(containers);
    for (let left = pick([1, 2, 5, 40]); left > 0; left--) {
      const { ri } = await pair.plant().make(container.ri, 'cin', { con: `${readings.length} ${PADDING}` });
      const reading = { number: readings.length, container, position: Number(ri.split('.')[1]), timeline };
      readings.push(reading);
      state = { ...state, kept: [...state.kept, reading] };
    }
  };
  /** Nothing leaves after the image is made, as after a power cut. */
  const replace = async (end, image) => {
    link.cut();
    await pair.restart(end, image === undefined ? imageOf(pair[end]) : image);
    link.restore();
  };
  const loseCloud = async (image) => {
    await replace('cloud', image);
    // The gateway no longer knows of these, so nothing can record their loss.
    for (const reading of readings) reading.isExcused ||= !state.kept.includes(reading);
  };
  const moves = {
    post,
    postAgain: post,
    postMore: post,
    postStill: post,
    wait: () => sleep(random(400)),
    mend: async () => (link.restore(), sleep(400)),
    cut: () => link.cut(),
    delay: () => link.delay(5 + random(40)),
    loseAnswers: async () => (link.drop('down'), post()),
    loseRequests: () => link.drop('up'),
    killGateway: () => replace('gateway'),
    killCloud: () => replace('cloud'),
    backUpGateway: () => void (backups.gateway = { image: imageOf(pair.gateway), state }),
    backUpCloud: () => void (backups.cloud = imageOf(pair.cloud)),
    async restoreGateway() {
      link.cut();
      const there = new Set((await Promise.all(containers.map(arrived))).flat());
      for (const reading of state.kept)
        reading.isExcused ||= !backups.gateway.state.kept.includes(reading) && !there.has(reading.number);
      state = backups.gateway.state;
      timeline++;
      await replace('gateway', backups.gateway.image);
    },
    restoreCloud: () => loseCloud(random(4) === 0 ? null : backups.cloud),
    jumpClock() {
      const time = times[pick(['gateway', 'cloud'])];
      time.jumpTo(time.wall() + pick([-24, 1, 24 * 6, 24 * 400]) * HOUR);
    },
    async changeReaders() {
      state = { ...state, isShared: !state.isShared };
      await pair
        .plant()
        .update(policy.ri, 'acp', { pv: { acr: state.isShared ? [OWNER, READER] : [OWNER] } });
    },
    async deleteContainer() {
      state = { ...state, isDeleted: true };
      await pair.plant().delete(doomed.ri);
    },
  };
  for (let step = 0; step < STEPS; step++) {
    const name = pick(Object.keys(moves));
    happened.add(name);
    if (process.env.FUZZ_SEED) t.comment(`${name} after ${readings.length} readings`);
    await moves[name]();
  }
  await replace('gateway');
  await drained(pair.gateway, 60_000);

  const own = (await statusOf(pair.gateway)).gaps;
  const reported = via === 'standard' ? [] : (await statusOf(pair.cloud)).gaps;
  const covers = (gap, { container, position }) =>
    gap.id === container.ri && gap.first <= position && position <= gap.last;
  for (const container of containers) {
    const numbers = await arrived(container);
    const mine = readings.filter((reading) => reading.container === container);
    const gaps = [...own, ...reported].filter(({ id }) => id === container.ri);
    t.same(numbers, [...new Set(numbers)], `${container.rn}: none twice`);
    t.same(
      numbers.filter((number) => readings[number].container !== container),
      [],
      "and none of another's",
    );
    const missing = mine.filter(({ number, isExcused }) => !isExcused && !numbers.includes(number));
    t.same(
      missing.filter((reading) => !gaps.some((gap) => covers(gap, reading))).map(({ number }) => number),
      [],
      'each is there, or in a gap',
    );
    t.ok(gaps.reduce((sum, { count }) => sum + count, 0) >= missing.length, 'which counts it');
    if (container.mni === undefined)
      t.same(
        missing.filter((reading) => state.kept.includes(reading)),
        [],
        'what is still stored is never lost',
      );
    for (let each = 0; each <= timeline; each++) {
      const order = numbers.filter((number) => readings[number].timeline === each);
      t.same(
        order,
        order.toSorted((first, second) => first - second),
        'in order',
      );
    }
    const { rsc } = await pair.cloud.as('Capp').retrieve(container.at[0]);
    t.equal(rsc, state.isShared ? Status.ok : Status.noPrivilege, 'with the readers of its original');
  }
  if (!happened.has('restoreCloud'))
    t.same(
      own.filter(({ reason }) => reason !== 'overflow'),
      [],
      'no gap is made up',
    );
  const isReported = (gap) =>
    reported.some(({ id, first, count }) => id === gap.id && first === gap.first && count >= gap.count);
  if (via !== 'standard')
    t.same(
      own.filter((gap) => !isReported(gap)),
      [],
      'the IN-CSE shows every gap',
    );
  await until(
    async () =>
      (await pair.cloud.admin.retrieve(doomed.at[0])).rsc === (state.isDeleted ? Status.notFound : Status.ok),
    'the same containers',
    5000,
  );
}

for (const [offset, via] of ['mqtt', 'http', 'standard'].entries()) {
  for (let run = 0; run < RUNS; run++) {
    const seed = FIRST_SEED + run;
    await t.test(`over ${via}, seed ${seed}`, (t) => simulate(t, via, 3 * seed + offset));
  }
}
