// Which requests change who has access. No token rule, grant or server permits those, and no subscriber can veto them.
import { ResourceType } from '../protocol/resource-types.js';
import type { Repository } from '../resources/repository.js';
import type { Change } from '../resources/resource-writer.js';
import type { Resource } from '../store/resource.js';
import { asStrings } from '../util/value.js';
import { isGrant } from './grant-index.js';
import { parseGroupMembers } from './group-members.js';
import type { PathOwners } from './path-owners.js';
import { isRegistration, type RequestedAccess } from './types.js';

const { accessControlPolicy, dynamicAuthorizationConsultation, role, group, ae, remoteCse } = ResourceType;

/** These are closed to a temporary right even for reading. */
const POLICY_TYPES = new Set<unknown>([accessControlPolicy, dynamicAuthorizationConsultation]);
const DECIDING_TYPES = new Set<unknown>([...POLICY_TYPES, role]);
const DECIDING_ATTRIBUTES = new Set(['acpi', 'macp', 'cstn', 'daci']);

export class AccessChanges {
  /** The serials of the policies whose rules name local resources. The store is searched when they are first needed. */
  readonly #referring = new Set<number>();
  #searched = false;

  constructor(private readonly core: Pick<Repository, 'store' | 'tree'> & { pathOwners: PathOwners }) {}

  /** Whether a token's rules, a grant or a server may permit it. */
  isDelegable(access: RequestedAccess): boolean {
    return !POLICY_TYPES.has(access.resource.type) && !isRegistration(access) && !this.includes(access);
  }

  includes({ operation, resource, child, attributes = [], concerns }: RequestedAccess): boolean {
    if (concerns === 'links') return true;
    if (operation !== 'create' && operation !== 'update' && operation !== 'delete') return false;
    if (attributes.some((name) => DECIDING_ATTRIBUTES.has(name))) return true;
    if (operation === 'create') return DECIDING_TYPES.has(child?.type);
    // A request through `fopt` changes the members' resources, and each of those is decided by itself.
    if (concerns === 'members') return false;
    if (DECIDING_TYPES.has(resource.type)) return true;
    const mayEnd = operation === 'delete' || attributes.includes('et');
    if (resource.type === group)
      return (mayEnd || attributes.includes('mid')) && this.#namedGroups().has(resource.serial);
    return mayEnd && (resource.type === ae || resource.type === remoteCse) && this.#holdsAny(resource);
  }

  onChange({ kind, resource }: Change): void {
    if (resource.type !== accessControlPolicy || !resource.notes?.owners) return;
    if (kind === 'created' || kind === 'updated') this.#referring.add(resource.serial);
    else this.core.store.afterWrite((committed) => committed && this.#referring.delete(resource.serial));
  }

  /** Whether something that decides access would end with this `<AE>` or `<remoteCSE>`. */
  #holdsAny(entity: Resource): boolean {
    let named: Set<number> | undefined;
    for (const child of this.core.tree.children(entity)) {
      if (DECIDING_TYPES.has(child.type) && !isGrant(child)) return true;
      if (child.type === group && (named ??= this.#namedGroups()).has(child.serial)) return true;
    }
    return false;
  }

  /** The serials of the groups that a rule names, and of the groups within those. */
  #namedGroups(): Set<number> {
    const { tree, pathOwners } = this.core;
    const paths = new Set([...this.#pathsInPolicies(), ...pathOwners.firstUsed()]);
    const named = new Set<number>();
    for (const path of paths) {
      const found = tree.find(path);
      if (found?.type !== group || named.has(found.serial)) continue;
      named.add(found.serial);
      for (const subgroup of parseGroupMembers(asStrings(found.attributes.mid), tree.home).subgroups)
        paths.add(subgroup);
    }
    return named;
  }

  *#pathsInPolicies(): Generator<string> {
    const { tree } = this.core;
    if (!this.#searched) {
      for (const policy of tree.ofType(accessControlPolicy))
        if (policy?.notes?.owners) this.#referring.add(policy.serial);
      this.#searched = true;
    }
    for (const serial of this.#referring) {
      const { pv = [], pvs = [] } = tree.at([serial, 0])?.notes?.owners ?? {};
      for (const [path] of [...pv, ...pvs]) yield path;
    }
  }
}
