import type { CseIdentity } from '../protocol/identifiers.js';
import type { TimeSource } from '../protocol/time.js';
import { Clock } from '../store/guarded-clock.js';
import { ResourceTables } from '../store/resource-tables.js';
import type { Store } from '../store/store.js';
import { Tree } from '../store/tree.js';
import { ResourceTypeRegistry } from './type-registry.js';
import type { MaintenanceTask } from './maintenance/task.js';
import { GroupMemberCleanup } from './maintenance/group-member-cleanup.js';
import { ResourceWriter, type EditorLimits } from './resource-writer.js';
import { ExpiryTask } from './maintenance/expiry.js';
import { MissingData } from './maintenance/missing-data-detector.js';
import { CompiledPolicies } from './compiled-policies.js';
import { accessControlPolicy, retireRules } from './types/access-control-policy.js';
import { ae } from './types/ae.js';
import { container } from './types/container.js';
import { contentInstance } from './types/content-instance.js';
import { cseBase, establishBase, hasBase } from './types/cse-base.js';
import { flexContainer, type Specialization } from './types/flex-container.js';
import { group } from './types/group.js';
import { mgmtObj } from './types/mgmt-obj.js';
import { node } from './types/node.js';
import { schedule } from './types/schedule.js';
import { timeSeries } from './types/time-series.js';
import { timeSeriesInstance } from './types/time-series-instance.js';

/** The resources of one CSE: where they are kept, and how they are read and changed. */
export interface Repository {
  readonly store: Store;
  readonly clock: Clock;
  readonly records: ResourceTables;
  readonly tree: Tree;
  readonly typeRegistry: ResourceTypeRegistry;
  readonly writer: ResourceWriter;
  readonly rules: CompiledPolicies;
  readonly missingData: MissingData;
  readonly tasks: readonly MaintenanceTask[];
}

export interface RepositoryOptions {
  readonly home: CseIdentity;
  readonly role: 'in' | 'mn';
  readonly limits: EditorLimits & { readonly rulesPerPolicy: number };
  readonly specializations: readonly Specialization[];
  readonly time?: TimeSource;
  readonly pointsOfAccess: () => string[];
}

export async function openRepository(store: Store, options: RepositoryOptions): Promise<Repository> {
  const { home, role, limits, time, pointsOfAccess } = options;
  const clock = new Clock(store, time);
  const records = new ResourceTables(store);
  const tree = new Tree(records, clock, home);
  const typeRegistry = new ResourceTypeRegistry(tree);
  const writer = new ResourceWriter(records, tree, typeRegistry, clock, limits);
  const rules = new CompiledPolicies(store, home, limits.rulesPerPolicy);
  const base = cseBase({ role, pointsOfAccess, now: () => clock.now(), types: () => typeRegistry.types });
  typeRegistry.add(base, ae, accessControlPolicy(rules), container, contentInstance, group(typeRegistry));
  typeRegistry.add(flexContainer(options.specializations), timeSeries, timeSeriesInstance(records));
  typeRegistry.add(node, mgmtObj, schedule);
  const missingData = new MissingData(store, records, tree, writer, clock);
  const tasks = [
    new ExpiryTask(records, writer, clock),
    missingData,
    new GroupMemberCleanup(store, tree, writer),
  ];
  writer.onChange((change) => retireRules(rules, change));
  if (!hasBase(records, home)) await store.write(() => establishBase(records, home, clock.now()));
  return { store, clock, records, tree, typeRegistry, writer, rules, missingData, tasks };
}
