// Which rules apply to a request.
import type { Settings } from '../config/schema.js';
import { absoluteId } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import type { RuleListName } from '../resources/compiled-policies.js';
import type { Repository } from '../resources/repository.js';
import type { Resource } from '../store/resource.js';
import { NONE } from '../util/arrays.js';
import { asString, asStrings } from '../util/value.js';
import type { AccessChanges } from './access-changes.js';
import { type GrantIndex, isGrant } from './grant-index.js';
import type { RemotePolicyLookup } from './remote-policy-lookup.js';
import { relinkAccess } from './relink-access.js';
import { SitePolicies } from './site-policies.js';
import { type Caller, isRegistration, type PolicySource, type RequestedAccess } from './types.js';

export interface PolicySources {
  /** The target, or the ancestor whose policies it has. */
  readonly policyOwner: Resource;
  /** The linked policies, the site policies, then the caller's grants and temporary privileges. */
  readonly sources: readonly PolicySource[];
}

export type ApplicablePolicies = PolicySources & {
  /** Links to policies that are missing, expired or unreachable. */
  readonly skipped: readonly string[];
  /** The fetches of those that live on another CSE and have not been tried yet. */
  readonly pendingFetches?: readonly Promise<void>[];
} &
  /** Registering is governed by the settings. */
  (
    | { readonly by: 'registration' }
    /** What registered entities may do at a CSEBase that has no `acpi`. */
    | { readonly by: 'base' }
    /** The default policy: `owner`, who created or keeps `policyOwner`. */
    | { readonly by: 'owner'; readonly owner: string }
    | { readonly by: 'policies' }
  );

export class PolicyResolver {
  readonly site: SitePolicies;

  constructor(
    private readonly repository: Repository,
    private readonly grants: GrantIndex,
    private readonly accessChanges: AccessChanges,
    private readonly remotePolicies: RemotePolicyLookup,
    private readonly settings: Pick<Settings['access'], 'containersInherit' | 'brokenLinks'>,
  ) {
    this.site = new SitePolicies(repository);
  }

  /** Without `caller`, it leaves out the site policies, and what has been delegated to one. */
  resolve(access: RequestedAccess, caller?: Caller): ApplicablePolicies {
    const governing = this.#governing(access);
    for (const fetched of governing.pendingFetches ?? NONE) caller?.pendingFetches?.add(fetched);
    const delegated = caller ? this.delegated(access, caller) : NONE;
    const site = caller ? this.site.sourcesFor(access) : NONE;
    if (site.length === 0 && delegated.length === 0) return governing;
    return { ...governing, sources: governing.sources.concat(site, delegated) };
  }

  delegated(
    access: RequestedAccess,
    { originator, temporaryPrivileges, ignoreTemporary }: Caller,
  ): readonly PolicySource[] {
    if ((!temporaryPrivileges && this.grants.isEmpty) || ignoreTemporary) return NONE;
    const granted = this.grants.of(access.resource, originator.id);
    if (!temporaryPrivileges && granted.length === 0) return NONE;
    if (!this.accessChanges.isDelegable(access)) return NONE;
    const { rules } = this.repository;
    const sources = granted.map((policy): PolicySource => ({
      policy,
      list: 'pv',
      rules: rules.of(policy, 'pv'),
    }));
    for (const temporaryPrivilege of temporaryPrivileges ?? NONE)
      if (temporaryPrivilege.source && temporaryPrivilege.covers(access))
        sources.push(temporaryPrivilege.source);
    return sources;
  }

  /** The rules that the target has for every caller, before site policies and delegated rights. */
  #governing(access: RequestedAccess): ApplicablePolicies {
    const { resource, concerns } = access;
    const inherits = resource.type === ResourceType.schedule && !resource.attributes.acpi;
    const parent = inherits ? this.repository.tree.parentOf(resource) : undefined;
    // A schedule without links of its own has its parent's rules, and its parent's owner may link it.
    if (parent)
      return concerns === 'links'
        ? this.#governing(relinkAccess(parent, this.repository))
        : this.#governingOrdinaryAccess(parent);
    if (concerns === 'links') return this.#linked(resource, this.#policyOwnerOf(resource), 'acpi', 'pvs');
    if (concerns === 'members' && resource.attributes.macp)
      return this.#linked(resource, resource, 'macp', 'pv');
    if (resource.type === ResourceType.cseBase) {
      const bare = { policyOwner: resource, sources: NONE, skipped: NONE };
      if (isRegistration(access)) return { by: 'registration', ...bare };
      if (!resource.attributes.acpi) return { by: 'base', ...bare };
    }
    return this.#governingOrdinaryAccess(resource);
  }

  #governingOrdinaryAccess(resource: Resource): ApplicablePolicies {
    const { tree, typeRegistry, rules } = this.repository;
    if (resource.type === ResourceType.accessControlPolicy) {
      const source: PolicySource = { policy: resource, list: 'pvs', rules: rules.of(resource, 'pvs') };
      return { by: 'policies', policyOwner: resource, sources: [source], skipped: [] };
    }
    const parent = tree.parentOf(resource);
    if (parent && !typeRegistry.of(resource).attributes.acpi) return this.#governingOrdinaryAccess(parent);
    return this.#linked(resource, this.#policyOwnerOf(resource), 'acpi', 'pv');
  }

  /** The resource whose `acpi` governs this one. */
  #policyOwnerOf(resource: Resource): Resource {
    const inherits = this.settings.containersInherit && resource.type === ResourceType.container;
    return (inherits && this.#nearestLinked(resource)) || resource;
  }

  /** Up the tree, but never as far as the CSEBase. */
  #nearestLinked(resource: Resource | undefined): Resource | undefined {
    if (!resource || resource.type === ResourceType.cseBase) return undefined;
    return resource.attributes.acpi ? resource : this.#nearestLinked(this.repository.tree.parentOf(resource));
  }

  #linked(
    resource: Resource,
    policyOwner: Resource,
    attribute: 'acpi' | 'macp',
    list: RuleListName,
  ): ApplicablePolicies {
    const { tree, rules } = this.repository;
    const sources: PolicySource[] = [];
    const skipped: string[] = [];
    // A policy that has not been asked for yet may well exist, and shut the creator out.
    const pendingFetches: Promise<void>[] = [];
    let isOutOfReach = false;
    for (const link of asStrings(policyOwner.attributes[attribute])) {
      const policy = tree.byId(link);
      if (policy?.type === ResourceType.accessControlPolicy && !isGrant(policy)) {
        sources.push({ policy, list, rules: rules.of(policy, list) });
        continue;
      }
      const remote = this.remotePolicies.lookUp(link);
      if (remote.kind === 'policy') sources.push(remote[list]);
      else skipped.push(link);
      if (remote.kind === 'untried') pendingFetches.push(remote.fetched);
      isOutOfReach ||= remote.kind === 'unreachable';
    }
    if (isOutOfReach || sources.length > 0 || pendingFetches.length > 0)
      return { by: 'policies', policyOwner, sources, skipped, pendingFetches };
    if (skipped.length > 0 && this.settings.brokenLinks === 'nobody')
      return { by: 'policies', policyOwner, sources, skipped };
    const custodian = asString(resource.attributes.cstn);
    const owner =
      custodian === undefined ? resource.creator : (absoluteId(custodian, tree.home) ?? custodian);
    return { by: 'owner', policyOwner: resource, owner, sources, skipped };
  }
}
