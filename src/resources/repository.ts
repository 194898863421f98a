import { homeOf, type Settings } from '../config/schema.js';
import { busy } from '../protocol/errors.js';
import type { TimeSource } from '../protocol/time.js';
import { Backlog } from '../store/backlog/backlog.js';
import { OutboxBudget } from '../store/backlog/outbox-budget.js';
import { Clock } from '../store/guarded-clock.js';
import { ResourceTables } from '../store/resource-tables.js';
import type { Store } from '../store/store.js';
import { Tree } from '../store/tree.js';
import { SharedQuota } from '../util/quota.js';
import { CompiledPolicies } from './compiled-policies.js';
import { ResourceWriter } from './resource-writer.js';
import { measureFreeSpace } from './free-space.js';
import { ResourceTypeRegistry } from './type-registry.js';
import { establishBase, hasBase } from './types/cse-base.js';

/** The resources of one CSE: where they are kept, and how they are read and changed. */
export interface Repository {
  readonly store: Store;
  readonly clock: Clock;
  readonly records: ResourceTables;
  readonly backlog: Backlog;
  readonly tree: Tree;
  readonly typeRegistry: ResourceTypeRegistry;
  readonly writer: ResourceWriter;
  readonly rules: CompiledPolicies;
  /** `store.write` for a request. It rejects with a 5000 while `limits.pendingWrites` leaves its originator no room. */
  readonly writeUnlessBusy: <T>(originator: string, change: () => T) => Promise<T>;
}

export async function openRepository(
  store: Store,
  settings: Settings,
  time?: TimeSource,
): Promise<Repository> {
  const { limits } = settings;
  const home = homeOf(settings);
  const clock = new Clock(store, time);
  const records = new ResourceTables(store);
  const budget = new OutboxBudget(
    settings.delivery.outboxBytes,
    () => measureFreeSpace(store, settings.storage).spare,
  );
  const backlog = new Backlog(store, records.instances, clock, budget);
  const tree = new Tree(records, clock, home);
  const typeRegistry = new ResourceTypeRegistry(tree);
  const writer = new ResourceWriter(records, tree, typeRegistry, clock, backlog, limits);
  const rules = new CompiledPolicies(store, records, home, limits.rulesPerPolicy);
  const pending = new SharedQuota(limits.pendingWrites, () => busy('writes'));
  const writeUnlessBusy: Repository['writeUnlessBusy'] = (originator, change) =>
    pending.run(originator, () => store.write(change));
  if (!hasBase(records, home)) await store.write(() => establishBase(records, home, clock.now()));
  return { store, clock, records, backlog, tree, typeRegistry, writer, rules, writeUnlessBusy };
}
