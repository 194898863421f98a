import { BoundedCache } from '../protocol/bounded-cache.js';
import { ResourceType } from '../protocol/resource-types.js';
import { textsOf } from '../protocol/value.js';
import { registrationOf, remoteCseResourceId } from '../resources/registrations.js';
import type { Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import type { Copies } from './copies.js';
import { readRoster, type Roster } from './roster.js';

const CACHED_MEMBERS = 60_000;

/** Answers whether an originator is in a group, at a cost that does not grow with the number of members. */
export class Membership {
  readonly #rosters = new BoundedCache<number, Roster>(CACHED_MEMBERS, (roster) => 8 + roster.entities.size);

  constructor(
    private readonly tree: Tree,
    private readonly copies: Copies,
  ) {}

  includes(originator: string, address: string): boolean {
    // Groups may contain each other.
    const reached = new Set([address]);
    for (const each of reached) {
      const group = this.tree.find(each);
      const roster = group ? this.#rosterOf(group) : this.#copied(each);
      if (!roster) continue;
      const { entities, registrations, subgroups } = roster;
      if (entities.has(originator)) return true;
      if (registrations.size > 0) {
        const id = group ? registrationOf(this.tree, originator)?.id : remoteCseResourceId(originator);
        if (registrations.has(id ?? '')) return true;
      }
      for (const subgroup of subgroups) reached.add(subgroup);
    }
    return false;
  }

  #copied(address: string): Roster | undefined {
    const copy = this.copies.of(address);
    return copy.kind === 'group' ? copy.roster : undefined;
  }

  #rosterOf(group: Resource): Roster | undefined {
    if (group.type !== ResourceType.group) return undefined;
    const known = this.#rosters.get(group.revision);
    if (known) return known;
    const roster = readRoster(textsOf(group.attributes.mid), this.tree.home);
    this.#rosters.set(group.revision, roster);
    return roster;
  }
}
