import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { parseInstanceId } from '../../store/instances.js';
import type { Resource } from '../../store/resource.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import type { Store } from '../../store/store.js';
import { prefixed, type Table } from '../../store/table.js';
import { isName, type Tree } from '../../store/tree.js';
import { asNumber, asStrings } from '../../util/value.js';
import type { TypeExtension } from '../resource-type.js';
import type { Change, ResourceWriter } from '../resource-writer.js';
import { remoteCse } from '../types/remote-cse.js';
import type { MaintenanceTask } from './task.js';

/** Up to this size a group is rewritten with the deletion. A larger one waits for the sweep, to lose many at once. */
const SMALL_GROUP = 256;
/** The pause after rewriting a large group, so that many deleted members are removed in one rewrite. */
const REST_MS = 500;

/** Remembers the AEs and CSEs that the cleanup takes out of a group, until somebody writes its members anew. */
export const absentMemberHooks: TypeExtension = {
  type: ResourceType.group,
  beforeSave({ current, given, author, notes, tree }) {
    if (!current || given.mid === undefined) return;
    const members = new Set(asStrings(given.mid));
    const isEntity = (member: string): boolean =>
      isName(member) && (member.startsWith(remoteCse.prefix) || absoluteId(member, tree.home) !== undefined);
    const absent = author.gateway
      ? membersOf(current).filter((each) => !members.has(each) && isEntity(each))
      : [];
    if (absent.length > 0) notes.absentMembers = absent;
    else delete notes.absentMembers;
  },
};

/** Takes what is deleted, or has expired, out of the groups that list it. An entity that registers again returns. */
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
    this.#rewrite(group, gone);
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
    else if (
      kind === 'created' &&
      (resource.type === ResourceType.ae || resource.type === ResourceType.remoteCse) &&
      !change.author.imported
    )
      this.#rejoin(resource);
  }

  /** Inside a write. Takes the members that `isExpelled` picks out of every group, so that they do not return. */
  expel(records: ResourceTables, isExpelled: (member: string) => boolean): void {
    const { tree, writer } = this;
    for (const found of [...tree.ofType(ResourceType.group)]) {
      if (!found || !membersOf(found).some(isExpelled)) continue;
      const gone = this.#takeDeparted(found.serial);
      const mid = stayingIn(found, gone).filter((each) => !isExpelled(each));
      const group = writer.update(found, { mid }, writer.gateway);
      const absentMembers = (group.notes?.absentMembers ?? []).filter((each) => !isExpelled(each));
      const saved = { ...group, notes: { ...group.notes, absentMembers } };
      records.save(saved, group);
      this.#index(group.serial, group, saved);
    }
  }

  #index(serial: number, before: Resource | undefined, after: Resource | undefined): void {
    const old = new Set(membersOf(before).flatMap(idsIn));
    const fresh = new Set(membersOf(after).flatMap(idsIn));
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
      else this.#rewrite(group, this.#takeDeparted(group.serial).add(id));
    }
  }

  #rejoin({ id }: Resource): void {
    for (const { key } of this.#listed.entries(prefixed(id))) {
      const group = this.tree.at([key[1], 0]);
      if (!group) continue;
      const { mid, mnm } = group.attributes;
      const members = asStrings(mid);
      if (members.includes(id)) this.#departed.remove([group.serial, id]);
      else if (group.notes?.absentMembers?.includes(id) && members.length < (asNumber(mnm) ?? 0))
        this.#rewrite(group, this.#takeDeparted(group.serial), id);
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

  #rewrite(group: Resource, gone: ReadonlySet<string>, ...returning: string[]): void {
    this.writer.update(group, { mid: [...stayingIn(group, gone), ...returning] }, this.writer.gateway);
  }
}

function stayingIn(group: Resource, gone: ReadonlySet<string>): string[] {
  return asStrings(group.attributes.mid).filter((each) => !idsIn(each).some((id) => gone.has(id)));
}

/** With those that are absent. */
function membersOf(group: Resource | undefined): string[] {
  return [...asStrings(group?.attributes.mid), ...(group?.notes?.absentMembers ?? [])];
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
