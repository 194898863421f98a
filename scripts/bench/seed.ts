// Fills a store through the resource writer, as requests do, but with thousands of changes in each write.
import { createLogger } from '../../src/admin/logger.js';
import { parseSettings } from '../../src/config/parse.js';
import { homeOf } from '../../src/config/schema.js';
import { openOffline } from '../../src/gateway.js';
import { absoluteId, ownId } from '../../src/protocol/identifiers.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { instanceId } from '../../src/store/instances.js';
import type { Resource } from '../../src/store/resource.js';
import { Store } from '../../src/store/store.js';
import type { Fields } from '../../src/util/value.js';
import { AE, CONTAINER, policyFor, READING } from './site.js';

/** The store is filled this long before now. */
export const SEEDED_AGO_MS = 10 * 60_000;
const CHANGES_PER_WRITE = 2000;

export interface Seeder {
  /** The creator is that of the parent. */
  readonly create: (parent: Resource, type: number, given: Fields) => Resource;
  /** An AE with its policy and a full container, much as `setUpSite` makes them. */
  readonly addDevice: (name: string, readings: number) => { ae: Resource; container: Resource };
  readonly write: Store['write'];
  /** Calls `step` with each number below `count`, inside writes. */
  readonly repeat: (count: number, step: (index: number) => unknown) => Promise<void>;
}

export async function seed(dataDir: string, fill: (seeder: Seeder) => Promise<unknown>): Promise<void> {
  const settings = parseSettings({ dataDir });
  const store = await Store.open(dataDir, ownId(homeOf(settings)));
  const time = { wall: () => Date.now() - SEEDED_AGO_MS, monotonic: () => performance.now() };
  const core = await openOffline(store, settings, createLogger(settings.log), time);
  const { writer, tree, records, typeRegistry } = core;
  let changes = 0;
  const create = (parent: Resource, type: number, given: Fields, from = parent.creator): Resource => {
    // As an import, it is not audited.
    const author = {
      from,
      id: absoluteId(from, tree.home),
      admin: false,
      imported: true,
      mayRetrieve: () => true,
    } as const;
    const current = records.resources.get(parent.serial) ?? parent;
    changes++;
    return writer.create(current, { definition: typeRegistry.get(type), given }, author);
  };
  // The copies skip the writer, which would take minutes for a million.
  const repeatReading = (first: Resource, count: number): void => {
    const holder = tree.parentOf(first);
    let tally = holder?.tally;
    if (!holder || !tally) throw new Error('the reading was not stored');
    for (let position = 2; position <= count; position++, changes++) {
      const id = instanceId(holder, position);
      tally = records.instances.add({ ...first, position, id, name: id, stateTag: position }, tally);
    }
    records.save({ ...holder, tally, stateTag: count }, holder);
  };
  await fill({
    create,
    addDevice(name, readings) {
      const ae = create(tree.base, ResourceType.ae, { rn: name, ...AE }, `C${name}`);
      const policy = create(ae, ResourceType.accessControlPolicy, policyFor(ae.id));
      const given = { ...CONTAINER, mni: readings, acpi: [policy.id], lbl: ['sensor'] };
      const container = create(ae, ResourceType.container, given);
      repeatReading(create(container, ResourceType.contentInstance, READING), readings);
      return { ae, container };
    },
    write: (change) => store.write(change),
    async repeat(count, step) {
      for (let index = 0; index < count;) {
        await store.write(() => {
          for (changes = 0; index < count && changes < CHANGES_PER_WRITE; index++) step(index);
        });
      }
    },
  });
  await store.close();
}
