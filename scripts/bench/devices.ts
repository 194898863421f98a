// A site of many devices, each an AE with its own policy of 20 rules and a full container.
// BENCH_DEVICES sets how many, and BENCH_READINGS the size of each container.
// BENCH_SITE names a directory that keeps the site for the next run.
// BENCH_PARTS chooses among rates, bytes, discovery and expiry.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Operation } from '../../src/protocol/primitive.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { DATA_FILE } from '../../src/store/corruption.js';
import { asStrings, type Fields, isFields } from '../../src/util/value.js';
import { coapChannel } from './channels.js';
import { bytesWrittenBy, type Child, scratchDirectory, spawnGateway } from './child.js';
import { drive, median, rounded } from './load.js';
import { printMassExpiry } from './mass-expiry.js';
import { IN_FLIGHT } from './requests.js';
import { seed } from './seed.js';
import { connectTo, type Site, siteNamed, type Work } from './site.js';

const DEVICES = Number(process.env.BENCH_DEVICES ?? 10_000);
const READINGS = Number(process.env.BENCH_READINGS ?? 20);
const ROUNDS = 5;
/** Enough for V8 to have optimized the path of a request, however slow the machine. */
const WARM_UP = { requests: Math.max(DEVICES, 10_000) };
const TURN_SECONDS = 1;
/** A prime. Devices take their turns this far apart, since at a real site neighbours do not report in order. */
const STRIDE = 7919;
const DISCOVERIES = 50;

const nameOf = (index: number): string => `device${String(index).padStart(6, '0')}`;

export async function benchDevices(): Promise<void> {
  const dataDir = process.env.BENCH_SITE ?? scratchDirectory();
  const sites = Array.from({ length: DEVICES }, (_, turn) => siteNamed(nameOf((turn * STRIDE) % DEVICES)));
  const onSite = (print: (gateway: Child, sites: Site[]) => Promise<void>) => async () => {
    if (!existsSync(join(dataDir, DATA_FILE))) await buildSite(dataDir);
    const gateway = await spawnGateway({ dataDir });
    await print(gateway, sites);
    await gateway.stop();
  };
  const parts = {
    rates: onSite(printRates),
    bytes: onSite(printBytes),
    discovery: onSite(printDiscovery),
    expiry: () => printMassExpiry(10 * DEVICES),
  };
  for (const [name, print] of Object.entries(parts))
    if (process.env.BENCH_PARTS?.includes(name) ?? true) await print();
}

/** Beside the devices is one large tenant, with as many containers. */
function buildSite(dataDir: string): Promise<void> {
  return seed(dataDir, async ({ create, addDevice, write, repeat }) => {
    await repeat(DEVICES, (index) => addDevice(nameOf(index), READINGS));
    const { ae } = await write(() => addDevice('large', 1));
    await repeat(DEVICES, () => create(ae, ResourceType.container, {}));
  });
}

/** One device and all of them alternate on the same gateway, and shares are taken within each round. */
async function printRates(gateway: Child, sites: Site[]): Promise<void> {
  let anonymous = 0;
  const turnOf = (works: Work[]): (() => Promise<{ rate: number; micros: number }>) => {
    const channel = coapChannel(gateway.url('coap'), works);
    return async () => {
      const before = gateway.processorMs();
      const { rate, answers } = await drive(channel, IN_FLIGHT, TURN_SECONDS);
      anonymous = Math.max(anonymous, gateway.memory().anonymous);
      return { rate, micros: ((gateway.processorMs() - before) * 1000) / answers };
    };
  };
  const rows: Record<string, object> = {};
  for (const kind of ['read', 'write'] as const) {
    const works = sites.map((site) => site[kind]);
    const [one, all] = [turnOf(works.slice(0, 1)), turnOf(works)];
    await drive(coapChannel(gateway.url('coap'), works), IN_FLIGHT, WARM_UP);
    const measured = [];
    while (measured.length < ROUNDS) measured.push({ one: await one(), all: await all() });
    rows[`${kind}s`] = {
      'one device, per second': rounded(median(measured.map((each) => each.one.rate))),
      [`${DEVICES} in turn`]: rounded(median(measured.map((each) => each.all.rate))),
      share: rounded(median(measured.map((each) => each.all.rate / each.one.rate)), 2),
      'processor µs, one': rounded(median(measured.map((each) => each.one.micros)), 1),
      'in turn': rounded(median(measured.map((each) => each.all.micros)), 1),
      'most RssAnon, MB': rounded(anonymous),
    };
  }
  console.table(rows);
}

/** Each device writes once, alone. The count runs until the gateway has ended, so no checkpoint is left out. */
async function printBytes(gateway: Child, sites: Site[]): Promise<void> {
  const started = gateway.bytesWritten();
  const channel = coapChannel(
    gateway.url('coap'),
    sites.map((site) => site.write),
  );
  const { answers } = await drive(channel, 1, { requests: sites.length });
  const own = bytesWrittenBy(process.pid);
  await gateway.stop();
  const all = bytesWrittenBy(process.pid);
  const each = (count: 'handed' | 'dirtied'): number =>
    rounded((all[count] - own[count] - started[count]) / answers);
  console.table({ 'a lone reading': { 'bytes written': each('handed'), dirtied: each('dirtied') } });
}

async function printDiscovery(gateway: Child): Promise<void> {
  const connection = connectTo(gateway.url('coap'));
  const [small, large] = [siteNamed(nameOf(0)), siteNamed('large')];
  const policies = { ty: [ResourceType.accessControlPolicy] };
  const searches: [string, Site, Fields][] = [
    ['by type, below an AE with 2 children', small, policies],
    [`by type, below an AE with ${DEVICES} more`, large, policies],
    ['by a label that nothing has', small, { lbl: ['unused'] }],
    ['by a label that every device has', small, { lbl: ['sensor'] }],
    ['by that label, below the large AE', large, { lbl: ['sensor'] }],
  ];
  const rows: Record<string, object> = {};
  for (const [name, { from, path }, criteria] of searches) {
    const times = [];
    let found = 0;
    while (times.length < DISCOVERIES) {
      const began = performance.now();
      const fc = { fu: 1, ...criteria };
      const { pc } = await connection.send({ op: Operation.retrieve, to: path, fr: from, fc });
      times.push(performance.now() - began);
      found = isFields(pc) ? asStrings(pc['m2m:uril']).length : 0;
    }
    rows[`discovery ${name}`] = { found, 'median ms': rounded(median(times), 2) };
  }
  console.table(rows);
  await connection.close();
}
