import { ResourceType } from '../protocol/resource-types.js';
import { registrationOf, remoteCseResourceId } from '../resources/find-registration.js';
import type { Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import { BoundedCache } from '../util/bounded-cache.js';
import { asStrings } from '../util/value.js';
import { type GroupMembers, parseGroupMembers } from './group-members.js';
import type { RemotePolicyLookup } from './remote-policy-lookup.js';
import type { RuleReferences } from './rule-references.js';
import type { Caller, PolicySource } from './types.js';

const CACHED_MEMBERS = 60_000;
/** The characters of an address that take about as much memory as one member. */
const MEMBER_LENGTH = 64;
/** How many parts `//example.org/mn-1/grp1` has between its slashes. */
const ID_SEGMENTS = 5;

/** Answers whether an originator is in a group, at a cost that does not grow with the number of members. */
export class GroupMembership {
  readonly #cache = new BoundedCache<number, GroupMembers>(CACHED_MEMBERS, weightOf);

  constructor(
    private readonly tree: Tree,
    private readonly references: RuleReferences,
    private readonly remotePolicies: RemotePolicyLookup,
  ) {}

  /** `source` holds the rule that names `address`. */
  includes(
    originator: string,
    address: string,
    source: PolicySource | undefined,
    pending: Caller['pendingFetches'],
  ): boolean {
    // Groups may contain each other.
    const reached = new Set([address]);
    for (const each of reached) {
      const group = this.tree.find(each);
      // A local group holds its members by ID. Only a rule, or a group on another CSE, can name one by its path.
      const isByPath = each === address || each.split('/').length > ID_SEGMENTS;
      if (group && isByPath && !this.references.counts(each === address ? source : undefined, each, group))
        continue;
      const roster = group ? this.#membersOf(group) : this.#remoteMembers(each, pending);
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

  #remoteMembers(address: string, pending: Caller['pendingFetches']): GroupMembers | undefined {
    const remote = this.remotePolicies.lookUp(address);
    if (remote.kind === 'untried') pending?.add(remote.fetched);
    return remote.kind === 'group' ? remote.roster : undefined;
  }

  #membersOf(group: Resource): GroupMembers | undefined {
    if (group.type !== ResourceType.group) return undefined;
    const known = this.#cache.get(group.revision);
    if (known) return known;
    const roster = parseGroupMembers(asStrings(group.attributes.mid), this.tree.home);
    this.#cache.set(group.revision, roster);
    return roster;
  }
}

/** Each Update of a group leaves its earlier list in the cache, so every kind of member must count. */
function weightOf({ entities, registrations, subgroups }: GroupMembers): number {
  const groups = subgroups.reduce((sum, address) => sum + Math.ceil(address.length / MEMBER_LENGTH), 0);
  return 8 + entities.size + registrations.size + groups;
}
