// The store of a gateway whose 100 sensors have each sent a reading a minute while its uplink was down.
import { createLogger } from '../../src/admin/logger.js';
import { parseSettings } from '../../src/config/parse.js';
import { homeOf, type SettingsInput } from '../../src/config/schema.js';
import { openOffline } from '../../src/gateway.js';
import { absoluteId, ownId } from '../../src/protocol/identifiers.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { dataFileBytes } from '../../src/store/lmdb-files.js';
import { ResourceTables } from '../../src/store/resource-tables.js';
import type { Resource } from '../../src/store/resource.js';
import { Store } from '../../src/store/store.js';
import type { Fields } from '../../src/util/value.js';

export const SENSORS = 100;
const MINUTE = 60_000;
const MINUTES_PER_WRITE = 10;
/** Each sensor's container keeps this many, and the rest is held for the uplink alone. */
const KEPT_LOCALLY = 100;

export interface Week {
  readonly start: number;
  readonly minutes: number;
  /** By sensor. */
  readonly containerIds: string[];
  /** How much the store's file grew. */
  readonly diskBytes: number;
}

/** From 0 to 1, and always the same for one reading. */
function noise(sensor: number, minute: number, salt: number): number {
  const mixed = Math.imul(sensor * 20_011 + minute * 3 + salt, 0x9e3779b1);
  return (Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) >>> 0) / 2 ** 32;
}

/** A temperature that follows the day, with noise in its last two digits. */
export function valueOf(sensor: number, minute: number): string {
  return (15 + sensor / 10 + 5 * Math.sin(minute / 229) + noise(sensor, minute, 0)).toFixed(2);
}

/** Each sensor has its own part of the minute, and is up to half a second late. */
function timeOf(start: number, sensor: number, minute: number): number {
  return start + minute * MINUTE + sensor * 600 + Math.floor(noise(sensor, minute, 1) * 500);
}

/** Writes through the resource writer, as requests do, but with a clock that runs a week in seconds. */
export async function fillStore(input: SettingsInput, minutes: number): Promise<Week> {
  const settings = parseSettings(input);
  const start = Date.now() - (minutes + 1) * MINUTE;
  let now = start;
  const store = await Store.open(settings.dataDir, ownId(homeOf(settings)));
  const { writer, tree, records, typeRegistry, clock } = await openOffline(
    store,
    settings,
    createLogger(settings.log),
    {
      wall: () => now,
      monotonic: () => now - start,
    },
  );
  const create = (sensor: number, parent: Resource, type: number, given: Fields): Resource => {
    const from = `Csensor${sensor}`;
    const author = { from, id: absoluteId(from, tree.home), admin: false, mayRetrieve: () => true };
    return writer.create(
      records.resources.get(parent.serial) ?? parent,
      { definition: typeRegistry.get(type), given },
      author,
    );
  };
  const containers = await store.write(() =>
    Array.from({ length: SENSORS }, (_, sensor) => {
      const ae = create(sensor, tree.base, ResourceType.ae, {
        rn: `sensor${sensor}`,
        api: 'Nbench',
        rr: false,
        srv: ['3'],
      });
      return create(sensor, ae, ResourceType.container, { rn: 'readings', mni: KEPT_LOCALLY });
    }),
  );
  await store.checkpoint();
  const before = dataFileBytes(settings.dataDir);
  for (let first = 0; first < minutes; first += MINUTES_PER_WRITE) {
    await store.write(() => {
      for (let minute = first; minute < Math.min(minutes, first + MINUTES_PER_WRITE); minute++) {
        for (const [sensor, container] of containers.entries()) {
          now = timeOf(start, sensor, minute);
          create(sensor, container, ResourceType.contentInstance, { con: valueOf(sensor, minute) });
        }
      }
    });
  }
  await clock.save();
  await store.close();
  const diskBytes = dataFileBytes(settings.dataDir) - before;
  return { start, minutes, containerIds: containers.map(({ id }) => id), diskBytes };
}

/** Throws unless the IN-CSE's store has every reading once, in order, with its value and its time. */
export async function requireAllArrived(directory: string, owner: string, week: Week): Promise<void> {
  const store = await Store.inspect(directory, owner);
  const records = new ResourceTables(store);
  const copies = [...records.resources.uncached.entries()].map(({ value }) => value);
  for (const [sensor, id] of week.containerIds.entries()) {
    const copy = copies.find(({ name }) => name === id);
    let minute = 0;
    for (const { attributes, created } of copy ? records.instances.of(copy) : []) {
      if (attributes.con !== valueOf(sensor, minute) || created !== timeOf(week.start, sensor, minute))
        throw new Error(`reading ${minute} of sensor ${sensor} is wrong`);
      minute++;
    }
    if (minute !== week.minutes)
      throw new Error(`sensor ${sensor} has ${minute} of ${week.minutes} readings`);
  }
  await store.close();
}
