import { absoluteAddress, readAddress } from '../protocol/address.js';
import { absoluteId, type CseIdentity } from '../protocol/identifiers.js';

/** A group's `mid`, sorted for look-up. It depends on nothing but that list. */
export interface GroupMembers {
  /** Absolute AE-IDs and CSE-IDs. */
  readonly entities: ReadonlySet<string>;
  /** The resource IDs of `<remoteCSE>` members. */
  readonly registrations: ReadonlySet<string>;
  /** Absolute addresses. */
  readonly subgroups: readonly string[];
}

/** Caps the members that must be fetched to learn whether they are groups. */
const MAX_UNKNOWN_MEMBERS = 16;

/** `home` hosts the group. */
export function parseGroupMembers(members: readonly string[], home: CseIdentity): GroupMembers {
  const entities = new Set<string>();
  const registrations = new Set<string>();
  const groups: string[] = [];
  const unknown: string[] = [];
  // A CSE stores its own resources by ID, whose beginning tells the type.
  for (const member of members) {
    const entity = absoluteId(member, home);
    if (entity !== undefined) entities.add(entity);
    else if (member.startsWith('csr')) registrations.add(member);
    else {
      const address = readAddress(member.replace(/\/fopt$/, ''), home);
      if (address && member.startsWith('grp')) groups.push(absoluteAddress(address));
      else if (address && member.includes('/')) unknown.push(absoluteAddress(address));
    }
  }
  return { entities, registrations, subgroups: [...groups, ...unknown.slice(0, MAX_UNKNOWN_MEMBERS)] };
}
