// A full store beside an empty one, and how long its heavy operations hold up other requests.
import { setTimeout as sleep } from 'node:timers/promises';
import { startGateway } from '../../src/index.js';
import { Operation } from '../../src/protocol/primitive.js';
import type { Fields } from '../../src/util/value.js';
import { coapChannel } from './channels.js';
import { type Child, scratchDirectory, spawnGateway } from './child.js';
import { compare, drive, rounded, type Trial } from './load.js';
import { IN_FLIGHT } from './requests.js';
import { checked, connectTo, primitiveOf, type Send, setUpSite, type Site, type Work } from './site.js';

const SIZES = [
  { instances: 100_000, entities: 1000 },
  { instances: 1_000_000, entities: 10_000 },
];
const SEEDERS = 400;

interface Seeded {
  readonly dataDir: string;
  readonly sites: readonly Site[];
  /** Its `readings` has no bounds. */
  readonly hugeSite: Site;
}

async function inParallel(count: number, work: (index: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  const worker = async (): Promise<void> => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: SEEDERS }, worker));
}

/** Half of the instances are spread over the AEs' containers, and half are in two huge ones. */
async function seed(instances: number, entities: number): Promise<Seeded> {
  const dataDir = scratchDirectory();
  const gateway = await startGateway({ dataDir, coap: false, mqtt: false, http: false });
  const send = checked((request) => gateway.request(request));
  const sites: Site[] = [];
  await inParallel(entities, async () => sites.push(await setUpSite(send)));
  const hugeSite = await setUpSite(send);
  const write = primitiveOf(hugeSite.write);
  await send({ op: Operation.update, to: write.to, fr: hugeSite.from, pc: { 'm2m:cnt': { mni: null } } });
  await send({ ...write, to: hugeSite.path, ty: 3, pc: { 'm2m:cnt': { rn: 'old', lbl: ['rare'] } } });
  await inParallel(instances, (index) => {
    const spread = primitiveOf((sites[(index >> 1) % entities] ?? hugeSite).write);
    return send({
      ...(index % 2 ? spread : index % 4 ? write : { ...write, to: `${hugeSite.path}/old` }),
      rcn: 0,
    });
  });
  await gateway.close();
  return { dataDir, sites, hugeSite };
}

export async function benchScale(): Promise<void> {
  for (const { instances, entities } of SIZES) {
    console.log(`${instances} instances, ${entities} AEs and policies`);
    const seeded = await seed(instances, entities);
    const full = await spawnGateway({ dataDir: seeded.dataDir, admin: { trustLoopback: true } });
    const empty = await spawnGateway({ dataDir: scratchDirectory() });
    const trials = await trialsBeside(empty, full, seeded);
    let memory = 0;
    const sampling = setInterval(() => (memory = Math.max(memory, full.memory().besideStore)), 1000);
    await compare(trials);
    await empty.stop();
    await printStalls(full, seeded);
    clearInterval(sampling);
    console.log(
      `Ready in ${rounded(full.readyMs)} ms; at most ${rounded(memory)} MB beside the mapped file\n`,
    );
    await full.stop();
  }
}

/** Each trial on the full store comes soon after the one on the empty store that it is a share of. */
async function trialsBeside(empty: Child, full: Child, { sites, hugeSite }: Seeded): Promise<Trial[]> {
  const [small, large] = [await newSiteOn(empty), await newSiteOn(full)];
  const on = (gateway: Child, name: string, works: Work[], inFlight: number, against?: string): Trial => ({
    name,
    channel: coapChannel(gateway.url('coap'), works),
    inFlight,
    against,
  });
  const crowded = (['read', 'write'] as const).flatMap((kind) => {
    const against = `empty ${kind}s`;
    const everyone = sites.map((site) => site[kind]);
    return [
      on(empty, against, [small[kind]], IN_FLIGHT),
      on(full, `${kind}s`, [large[kind]], IN_FLIGHT, against),
      on(full, `${kind}s, huge container`, [hugeSite[kind]], IN_FLIGHT, against),
      on(full, `${kind}s, each AE in turn`, everyone, IN_FLIGHT, against),
    ];
  });
  const alone = on(empty, 'empty, one writer', [small.write], 1);
  return [...crowded, alone, on(full, 'one writer', [large.write], 1, alone.name)];
}

async function newSiteOn(gateway: Child): Promise<Site> {
  const connection = connectTo(gateway.url('coap'));
  return setUpSite(connection.send).finally(() => connection.close());
}

async function printStalls(gateway: Child, { sites, hugeSite }: Seeded): Promise<void> {
  const connection = connectTo(gateway.url('http'));
  const send: Send = (request) => connection.send({ fr: 'CAdmin', ...request });
  const discover = (criteria: Fields) => () =>
    send({ op: Operation.retrieve, to: '-', fc: { fu: 1, ...criteria } });
  const untilQuiet = async (): Promise<void> => {
    for (let before = -1; before !== gateway.bytesWritten().dirtied; await sleep(2500))
      before = gateway.bytesWritten().dirtied;
  };
  const change = (name: string, attributes: Fields): Promise<unknown> =>
    send({ op: Operation.update, to: `${hugeSite.path}/${name}`, pc: { 'm2m:cnt': attributes } });
  const operations: Record<string, () => Promise<unknown>> = {
    'nothing, for a second': () => sleep(1000),
    'discovery by label, one found': discover({ lbl: ['rare'] }),
    'discovery by type, ten found': discover({ ty: [1], lim: 10 }),
    'discovery by type, every AE': discover({ ty: [2] }),
    'discovery that reads everything': discover({ sza: 999 }),
    'sweep of a quarter of the store by mia': () => change('old', { mia: 1 }).then(untilQuiet),
    'deletion of a huge subtree': () => send({ op: Operation.delete, to: hugeSite.path }).then(untilQuiet),
  };
  const probe = coapChannel(
    gateway.url('coap'),
    sites.slice(0, 1).map((site) => site.read),
  );
  const rows: Record<string, object> = {};
  await send({ op: Operation.retrieve, to: '-' });
  for (const [name, operation] of Object.entries(operations)) {
    let took = 0;
    const done = sleep(100).then(async () => {
      const began = performance.now();
      await operation();
      took = performance.now() - began;
    });
    const { longest } = await drive(probe, 1, done);
    rows[name] = { 'took ms': rounded(took), 'longest read meanwhile, ms': rounded(longest, 1) };
  }
  console.table(rows);
  await connection.close();
}
