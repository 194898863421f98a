import { ResourceType } from '../../protocol/resource-types.js';
import { asNumber, asStrings } from '../../protocol/value.js';
import { parseInstanceId } from '../../store/instances.js';
import type { Resource } from '../../store/resource.js';
import type { Store } from '../../store/store.js';
import { prefixed, type Table } from '../../store/table.js';
import { isName, type Tree } from '../../store/tree.js';
import type { MaintenanceTask } from './task.js';
import type { Change, ResourceWriter } from '../resource-writer.js';

/** Up to this size a group is rewritten with the deletion. A larger one waits for the sweep, to lose many at once. */
const SMALL_GROUP = 256;
/** The pause after rewriting a large group, so that many deleted members are removed in one rewrite. */
const REST_MS = 500;

/** Takes what is deleted, or has expired, out of the groups that list it. */
export class GroupMemberCleanup implements MaintenanceTask {
  readonly #listed: Table<[resourceId: string, group: number], true>;
  readonly #departed: Table<[group: number, resourceId: string], true>;
  #restsUntil = 0;

  constructor(
    store: Store,
    private readonly tree: Tree,
    private readonly writer: ResourceWriter,
  ) {
    this.#listed = store.table('group-members');
    this.#departed = store.table('group-departures');
  }

  isDue(): boolean {
    return performance.now() >= this.#restsUntil && this.#departed.first() !== undefined;
  }

  step(): void {
    const serial = this.#departed.first()?.key[0];
    if (serial === undefined) return;
    const gone = this.#takeDeparted(serial);
    const group = this.tree.at([serial, 0]);
    if (!group) return;
    this.#drop(group, gone);
    if (isLarge(group)) this.#restsUntil = performance.now() + REST_MS;
  }

  onChange(change: Change): void {
    const { kind, resource } = change;
    if (resource.type === ResourceType.group) {
      if (kind === 'created') this.#index(resource.serial, undefined, resource);
      else if (kind !== 'updated') this.#index(resource.serial, resource, undefined);
      else if (change.given.mid !== undefined) this.#index(resource.serial, change.before, resource);
    }
    if (kind === 'deleted' || kind === 'purged') this.#leave(resource);
  }

  #index(serial: number, before: Resource | undefined, after: Resource | undefined): void {
    const old = new Set(asStrings(before?.attributes.mid).flatMap(idsIn));
    const fresh = new Set(asStrings(after?.attributes.mid).flatMap(idsIn));
    for (const id of old) if (!fresh.has(id)) this.#listed.remove([id, serial]);
    for (const id of fresh) if (!old.has(id)) this.#listed.put([id, serial], true);
    // The new list has been checked, so an AE in it that had left has registered again.
    this.#takeDeparted(serial);
  }

  #leave({ id }: Resource): void {
    let rewritten = 0;
    for (const { key } of this.#listed.entries(prefixed(id))) {
      const group = this.tree.at([key[1], 0]);
      // A group below the deleted resource goes with it.
      if (!group || this.tree.lineageOf(group).some((each) => each.id === id)) continue;
      if (isLarge(group) || ++rewritten > SMALL_GROUP) this.#departed.put([group.serial, id], true);
      else this.#drop(group, this.#takeDeparted(group.serial).add(id));
    }
  }

  #takeDeparted(serial: number): Set<string> {
    const gone = new Set<string>();
    for (const { key } of this.#departed.entries(prefixed(serial))) {
      gone.add(key[1]);
      this.#departed.remove(key);
    }
    return gone;
  }

  #drop(group: Resource, gone: ReadonlySet<string>): void {
    const staying = asStrings(group.attributes.mid).filter((each) => !idsIn(each).some((id) => gone.has(id)));
    this.writer.update(group, { mid: staying }, this.writer.gateway);
  }
}

function isLarge({ attributes }: Resource): boolean {
  return (asNumber(attributes.cnm) ?? 0) > SMALL_GROUP;
}

/** The local resources without which a member is nothing: itself, or the parent of an instance, `la` or `fopt`. */
function idsIn(member: string): string[] {
  const [id = ''] = member.split('/', 1);
  if (!isName(id)) return [];
  const instance = parseInstanceId(id);
  return instance ? [id, instance.parentId] : [id];
}
