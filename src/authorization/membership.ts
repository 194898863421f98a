import { BoundedCache } from '../protocol/bounded-cache.js';
import { absoluteId } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import { textsOf } from '../protocol/value.js';
import { registrationOf } from '../resources/registrations.js';
import type { Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';

/** A group's `mid`, sorted for look-up. It depends on nothing but that list. */
interface Roster {
  /** Absolute AE-IDs and CSE-IDs. */
  readonly entities: ReadonlySet<string>;
  /** The resource IDs of `<remoteCSE>` members. */
  readonly registrations: ReadonlySet<string>;
  readonly subgroups: readonly string[];
}

const CACHED_MEMBERS = 60_000;

/** Answers whether an originator is in a group, at a cost that does not grow with the number of members. */
export class Membership {
  readonly #rosters = new BoundedCache<number, Roster>(CACHED_MEMBERS, (roster) => 8 + roster.entities.size);

  constructor(private readonly tree: Tree) {}

  includes(originator: string, address: string): boolean {
    // Groups may contain each other.
    const reached = new Set([address]);
    for (const each of reached) {
      const group = this.tree.find(each);
      if (group?.type !== ResourceType.group) continue;
      const { entities, registrations, subgroups } = this.#rosterOf(group);
      if (entities.has(originator)) return true;
      if (registrations.size > 0 && registrations.has(registrationOf(this.tree, originator)?.id ?? ''))
        return true;
      for (const subgroup of subgroups) reached.add(subgroup);
    }
    return false;
  }

  #rosterOf(group: Resource): Roster {
    const known = this.#rosters.get(group.revision);
    if (known) return known;
    const roster = {
      entities: new Set<string>(),
      registrations: new Set<string>(),
      subgroups: new Array<string>(),
    };
    // Local members are stored by resource ID, whose beginning tells the type.
    for (const member of textsOf(group.attributes.mid)) {
      const entity = absoluteId(member, this.tree.home);
      if (entity !== undefined) roster.entities.add(entity);
      else if (member.startsWith('csr')) roster.registrations.add(member);
      else if (member.startsWith('grp')) roster.subgroups.push(member.replace(/\/fopt$/, ''));
    }
    this.#rosters.set(group.revision, roster);
    return roster;
  }
}
