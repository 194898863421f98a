// The longest read while many resources with one `et` have expired, and the sweep removes them.
import { setTimeout as sleep } from 'node:timers/promises';
import { Operation } from '../../src/protocol/primitive.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import type { Resource } from '../../src/store/resource.js';
import { coapChannel } from './channels.js';
import { type Child, scratchDirectory, spawnGateway } from './child.js';
import { type Channel, drive, rounded } from './load.js';
import { seed, SEEDED_AGO_MS, type Seeder } from './seed.js';
import { connectTo, READING, siteNamed } from './site.js';

const { container: CONTAINER, contentInstance: INSTANCE, subscription: SUBSCRIPTION } = ResourceType;
/** Between reads, so that they leave the processor to the sweep. */
const PAUSE_MS = 5;

interface Kind {
  /** How many resources each call of `add` makes. */
  readonly size: number;
  readonly add: (create: Seeder['create'], holder: Resource, et: string) => unknown;
}

const KINDS: Record<string, Kind> = {
  'readings of one container': {
    size: 1,
    add: (create, holder, et) => create(holder, INSTANCE, { ...READING, et }),
  },
  'containers with a reading and a subscription': {
    size: 3,
    add(create, holder, et) {
      const child = create(holder, CONTAINER, { et });
      create(child, INSTANCE, { ...READING, et });
      create(child, SUBSCRIPTION, { nu: ['Cexpiring'], enc: { net: [2] }, et });
    },
  },
};

export async function printMassExpiry(count: number): Promise<void> {
  const rows: Record<string, object> = {};
  for (const [name, { size, add }] of Object.entries(KINDS)) {
    const dataDir = scratchDirectory();
    const et = formatTimestamp(Date.now() - SEEDED_AGO_MS / 10);
    await seed(dataDir, async ({ create, addDevice, write, repeat }) => {
      const holder = await write(() => {
        addDevice('bystander', 1);
        return create(addDevice('expiring', 1).ae, CONTAINER, { rn: 'many', mni: 2 * count });
      });
      // `la` and `ol` must each pass half of the expired readings to reach this one.
      const half = Math.ceil(count / size / 2);
      await repeat(half, () => add(create, holder, et));
      await write(() => create(holder, INSTANCE, READING));
      await repeat(half, () => add(create, holder, et));
    });
    const gateway = await spawnGateway({ dataDir });
    rows[`${count} ${name}`] = await measure(gateway);
    await gateway.stop();
  }
  console.table(rows);
}

async function measure(gateway: Child): Promise<object> {
  const [url, bystander, owner] = [gateway.url('coap'), siteNamed('bystander'), siteNamed('expiring')];
  const many = `${owner.path}/many`;
  const reads = ['', '/la', '/ol'].map((tail) => ({ ...owner.read, to: many + tail }));
  // The first requests of a process are slow, whatever it holds. The sweep begins a second after the start.
  await drive(coapChannel(url, [bystander.read]), 1, 0.2);
  const connection = connectTo(url);
  const began = performance.now();
  const discover = { op: Operation.retrieve, to: many, fr: owner.from, fc: { fu: 1 } };
  const swept = connection.send(discover).then(() => untilQuiet(gateway));
  const { longest, p99 } = await drive(paced(coapChannel(url, [bystander.read, ...reads])), 1, swept);
  await connection.close();
  return {
    'swept in s': rounded(((await swept) - began) / 1000, 1),
    'p99 of reads, ms': rounded(p99 - PAUSE_MS, 1),
    'longest read, ms': rounded(longest - PAUSE_MS, 1),
  };
}

/** Resolves with the time of the last write to the disk, once there has been none for two seconds. */
async function untilQuiet(gateway: Child): Promise<number> {
  let last = { dirtied: -1, time: performance.now() };
  while (performance.now() - last.time < 2000) {
    const { dirtied } = gateway.bytesWritten();
    if (dirtied !== last.dirtied) last = { dirtied, time: performance.now() };
    await sleep(100);
  }
  return last.time;
}

function paced(channel: Channel): Channel {
  return async (answered) => {
    const open = await channel(answered);
    return {
      send: (serial) => void setTimeout(() => open.send(serial), PAUSE_MS),
      close: () => open.close(),
    };
  };
}
