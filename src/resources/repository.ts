import type { Home } from '../protocol/identifiers.js';
import type { TimeSource } from '../protocol/time.js';
import { Clock } from '../store/clock.js';
import { Records } from '../store/records.js';
import type { Store } from '../store/store.js';
import { Tree } from '../store/tree.js';
import { Catalog } from './catalog.js';
import type { Chore } from './chore.js';
import { Departures } from './departures.js';
import { Editor, type EditorLimits } from './editor.js';
import { Expiry } from './expiry.js';
import { MissingData } from './missing-data.js';
import { RuleLists } from './rule-lists.js';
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
  readonly records: Records;
  readonly tree: Tree;
  readonly catalog: Catalog;
  readonly editor: Editor;
  readonly rules: RuleLists;
  readonly missingData: MissingData;
  readonly chores: readonly Chore[];
}

export interface RepositoryOptions {
  readonly home: Home;
  readonly role: 'in' | 'mn';
  readonly limits: EditorLimits & { readonly rulesPerPolicy: number };
  readonly specializations: readonly Specialization[];
  readonly time?: TimeSource;
  readonly pointsOfAccess: () => string[];
}

export async function openRepository(store: Store, options: RepositoryOptions): Promise<Repository> {
  const { home, role, limits, time, pointsOfAccess } = options;
  const clock = new Clock(store, time);
  const records = new Records(store);
  const tree = new Tree(records, clock, home);
  const catalog = new Catalog(tree);
  const editor = new Editor(records, tree, catalog, clock, limits);
  const rules = new RuleLists(store, home, limits.rulesPerPolicy);
  const base = cseBase({ role, pointsOfAccess, now: () => clock.now(), types: () => catalog.types });
  catalog.add(base, ae, accessControlPolicy(rules), container, contentInstance, group(catalog));
  catalog.add(flexContainer(options.specializations), timeSeries, timeSeriesInstance(records));
  catalog.add(node, mgmtObj, schedule);
  const missingData = new MissingData(store, records, tree, editor, clock);
  const chores = [new Expiry(records, editor, clock), missingData, new Departures(store, tree, editor)];
  editor.onChange((change) => retireRules(rules, change));
  if (!hasBase(records, home)) await store.write(() => establishBase(records, home, clock.now()));
  return { store, clock, records, tree, catalog, editor, rules, missingData, chores };
}
