// Records real gateways, builds the disks that a power cut could have left at any moment, and starts on each.
import { deepEqual, equal, ok } from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import t from '../support/tap.js';
import { checkStore } from '../../src/admin/files/check.js';
import { inspect } from '../../src/admin/files/disk.js';
import { parseSettings } from '../../src/config/parse.js';
import { startGateway } from '../../src/start-up.js';
import { contentsOfFixture, unpackFixture } from '../faults/fixtures.js';
import { limitLeft, LONG, timeout, upTo } from '../faults/support.js';
import { OWNER, policyChanges, readings } from '../faults/workloads.js';
import { launch } from '../support/cli.js';
import { seededRandom } from '../support/fuzz.js';
import { ALL, originator, scratch, spawnGateway } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import { diskAfter, LOSSES, writeDisk } from './power-cut/disks.js';
import { startRecording, withDurability } from './power-cut/recording.js';

const CSE = '//example.org/mn-1';
const LIMIT = 1000;
const QUIET = { coap: false, mqtt: false, log: { level: 'silent' } };
t.setTimeout(timeout);

/** Each step of a workload is one request. `last` is how many of them were answered. */
function workloadsOf() {
  return {
    log: readings('log'),
    ring: readings('ring', 5),
    rota: policyChanges(),
    door: spending(),
    bulk: bulk(),
  };
}

function spending() {
  const [policy, door] = [`${OWNER}/tickets`, `${OWNER}/door`];
  const self = {
    last: 0,
    async prepare(gateway) {
      const guest = { acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: LIMIT }] };
      await gateway.as(OWNER).policy(OWNER, [{ acor: [OWNER], acop: ALL }, guest], { rn: 'tickets' });
      await gateway.as(OWNER).make(OWNER, 'cnt', { rn: 'door', acpi: [policy] });
    },
    step: async (gateway) => equal((await gateway.as('Cguest').retrieve(door)).rsc, Status.ok),
    async verify(gateway) {
      const spent = LIMIT - (await limitLeft(gateway.as(OWNER), policy));
      ok(
        [self.last, self.last + 1].includes(spent),
        `${spent} uses are spent, and ${self.last} were answered`,
      );
    },
  };
  return self;
}

/** Large readings, which bring on checkpoints, take the journal round its ring, and free pages. */
function bulk() {
  const path = `${OWNER}/bulk`;
  const contentOf = (number) => ''.padEnd(250_000, `${number} `);
  const self = {
    last: 0,
    prepare: (gateway) => gateway.as(OWNER).make(OWNER, 'cnt', { rn: 'bulk', mni: 5 }),
    step: (gateway) => gateway.as(OWNER).make(path, 'cin', { con: contentOf(++self.last) }),
    async verify(gateway) {
      const { con = contentOf(0) } = (await gateway.as(OWNER).retrieve(`${path}/la`)).body;
      ok([self.last, self.last + 1].map(contentOf).includes(con), `bulk reading ${self.last} is lost`);
    },
  };
  return self;
}

/** Puts `name` into each request's ID, by which its answer is found in the recording. */
function labelled(gateway, name) {
  const send = (request) => gateway.as(request.fr).send({ ...request, rqi: `for-${name}-${request.rqi}` });
  return { as: (from) => originator(from, send) };
}

/** `script` is given a function that starts a gateway, and has each workload make so many steps on it. */
async function record(t, folder, settings, script) {
  const { env, finish } = startRecording(folder);
  const workloads = Object.entries(workloadsOf());
  let steps = 0;
  async function work(count) {
    const gateway = await spawnGateway(t, { ...settings, ...QUIET, dataDir: join(folder, 'data') }, { env });
    if (steps === 0) {
      await gateway.as(OWNER).register('plant');
      for (const [, workload] of workloads) await workload.prepare(gateway);
      await labelled(gateway, 'prepared').as(OWNER).retrieve(OWNER);
    }
    await Promise.all(
      workloads.map(async ([name, workload]) => {
        for (let step = 0; step < count; step++) await workload.step(labelled(gateway, name));
      }),
    );
    steps += count;
    return gateway;
  }
  await script(work, env);
  const events = finish();

  // LMDB writes its lock files through a map, and makes them anew at each start.
  const isData = (path) => statSync(join(folder, path)).isFile() && !basename(path).includes('lock');
  const replayed = diskAfter(withDurability(events), events.length, LOSSES['all there']());
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter(isData);
  const differing = paths.filter((path) => !replayed.get(path)?.equals(readFileSync(join(folder, path))));
  t.same(differing, [], `the recording reproduces ${paths.join(', ')}`);
  const expected = Object.fromEntries(workloads.map(([name]) => [name, steps]));
  t.same(answersIn(events), { prepared: 1, ...expected }, 'and has every answer');
  return events;
}

function answersIn(events) {
  const counts = {};
  for (const { kind, bytes } of events) {
    const name = kind === 'send' && /x-m2m-ri: for-(\w+)-/i.exec(bytes.toString('latin1', 0, 1000))?.[1];
    if (name) counts[name] = (counts[name] ?? 0) + 1;
  }
  return counts;
}

/** Throws unless the disk holds a sound store with all that was answered before the cut. */
async function verifyDisk(changes, count, loss, { settings, verifyOld }) {
  const folder = scratch();
  const dataDir = join(folder, 'data');
  const check = async () =>
    deepEqual((await inspect(dataDir, CSE, (store) => checkStore(store, CSE))).faults, []);
  const answers = answersIn(changes.slice(0, count));
  writeDisk(diskAfter(changes, count, loss), folder);
  if (answers.prepared || verifyOld) await check();
  const running = await startGateway(parseSettings({ ...settings, ...QUIET, http: false, dataDir }));
  try {
    const gateway = { as: (from) => originator(from, (request) => running.request(request)) };
    await verifyOld?.(gateway);
    for (const [name, workload] of answers.prepared ? Object.entries(workloadsOf()) : []) {
      workload.last = answers[name] ?? 0;
      await workload.verify(gateway);
    }
    await gateway.as('Cafter').register('after');
  } finally {
    await running.close();
  }
  await check();
  ok(!existsSync(join(dataDir, 'data.mdb.partial')), 'no draft is left');
  rmSync(folder, { recursive: true });
}

/** The moments at which to cut, by what is happening. Most is at stake just before a sync ends, and after an answer. */
function momentsOf(changes) {
  const [moments, paths] = [new Map(), new Map()];
  let [phase, lastOffset] = ['at first', 0];
  for (const [index, { kind, node, path, number, bytes, isInitial }] of changes.entries()) {
    if (node && path !== undefined) paths.set(node, path);
    if (kind === 'rename') phase = phase === 'at first' ? 'in the first file' : 'after the compaction';
    // The journal grows by writes of zeros, and a write at its very start begins a new one.
    if (kind === 'write-synced' && paths.get(node).endsWith('.wal') && bytes.readUInt32LE() !== 0) {
      if (number > 0 && number < lastOffset && phase === 'in the first file')
        phase = 'once the journal is reused';
      lastOffset = number;
    }
    if (isInitial || !['send', 'sync-begin', 'write-synced', 'rename'].includes(kind)) continue;
    const name = `${kind} ${paths.get(node) ?? 'an answer'} ${phase}`;
    if (!moments.has(name)) moments.set(name, []);
    moments.get(name).push(index + 1);
  }
  return moments;
}

/** Every kind of moment has its turn. In the long form, every other cut falls anywhere at all. */
async function cutEverywhere(t, events, longDisks, site) {
  const [random, changes] = [seededRandom(), withDurability(events)];
  const moments = [...momentsOf(changes)];
  const anywhere = ['anywhere', upTo(changes.length).filter((count) => !changes[count]?.isInitial)];
  const turns = LONG ? moments.flatMap((moment) => [moment, anywhere]) : moments;
  const disks = LONG ? longDisks : turns.length;
  const failures = [];
  for (const disk of upTo(disks)) {
    const [moment, counts] = turns[disk % turns.length];
    const [count, [name, loss]] = [random.pick(counts), random.pick(Object.entries(LOSSES))];
    await verifyDisk(changes, count, loss(random), site).catch((error) =>
      failures.push(`${name}, at event ${count} (${moment}): ${error.message}`),
    );
  }
  t.comment(moments.map(([name, counts]) => `${counts.length} × ${name}`).join('\n'));
  t.same(failures, [], `${disks} disks from ${changes.length} events`);
}

await t.test('a new store', { timeout }, async (t) => {
  const events = await record(t, scratch(), {}, async (work, env) => {
    await (await work(8)).kill();
    const second = await work(30);
    await second.close();
    t.has(await launch(['store', 'compact', '--config', second.config], { env }).ended, { code: 0 });
    await (await work(3)).close();
  });
  const moments = momentsOf(events);
  t.ok(moments.has('write-synced data/journal.wal once the journal is reused'), 'the journal went round');
  t.ok(moments.has('sync-begin data/data.mdb once the journal is reused'), 'with checkpoints');
  await cutEverywhere(t, events, 750, {});

  const lastAnswer = events.findLastIndex((event) => answersIn([event]).door);
  const cutWithout = (isDropped) => {
    const kept = events.slice(0, lastAnswer + 1).filter((event, index) => !isDropped(event, index));
    return verifyDisk(withDurability(kept), kept.length, LOSSES['all missing'](), {});
  };
  const isSync = ({ kind }) => kind === 'sync-end' || kind === 'write-synced';
  const answerBefore = events.findLastIndex((event, index) => index < lastAnswer && answersIn([event]).door);
  await t.resolves(
    cutWithout(() => false),
    'a cut just after an answer loses nothing',
  );
  await t.rejects(
    cutWithout((event, index) => index > answerBefore && isSync(event)),
    { code: 'ERR_ASSERTION' },
    'but it does if the sync before that answer is dropped from the recording',
  );
  const compacted = events.findLastIndex(({ kind, path }) => kind === 'rename' && path === 'data/data.mdb');
  await t.rejects(
    cutWithout((event, index) => index > compacted && isSync(event) && event.node.isDirectory),
    "or the directory's sync after the compaction",
  );
});

await t.test('a store of format 1', { timeout, skip: !process.arch.includes('64') }, async (t) => {
  const folder = scratch();
  mkdirSync(join(folder, 'data'));
  const { specializations } = unpackFixture('store-1', 'gateway', join(folder, 'data'));
  const lasting = Object.entries(contentsOfFixture('store-1').gateway)
    .map(([path, resource]) => [path, Object.values(resource)[0]])
    // The IN-CSE's entry goes, since no upstream is set here.
    .filter(([path, { et }]) => et?.startsWith('9999') && path !== 'gateway/in-1');
  async function verifyOld(gateway) {
    const admin = gateway.as('CAdmin');
    for (const [path, { ri, con }] of lasting) {
      const { body } = await admin.retrieve(path);
      deepEqual([path, body.ri, body.con], [path, ri, con]);
    }
    equal(await limitLeft(admin, 'gateway/site/rules'), 2);
  }
  const settings = { specializations };
  const events = await record(t, folder, settings, async (work) => (await work(2)).close());
  await cutEverywhere(t, events, 250, { settings, verifyOld });
});
