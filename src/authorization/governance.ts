// Which rules apply to a request.
import { NONE } from '../policy/lists.js';
import { absoluteId } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import { textOf, textsOf } from '../protocol/value.js';
import type { Repository } from '../resources/repository.js';
import type { RuleListName } from '../resources/rule-lists.js';
import type { Resource } from '../store/resource.js';
import { type Access, type Caller, isDelegable, isRegistration, type Source } from './access.js';
import type { Copies } from './copies.js';
import { type Grants, isGrant } from './grants.js';

export interface Rulebook {
  /** The target, or the ancestor whose policies it has. */
  readonly holder: Resource;
  /** The linked policies, then the caller's grants and vouchers. */
  readonly sources: readonly Source[];
}

export type Governance = Rulebook & {
  /** Links to policies that are missing, expired or unreachable. */
  readonly skipped: readonly string[];
} &
  /** Registering is governed by the settings. */
  (
    | { readonly by: 'registration' }
    /** What registered entities may do at a CSEBase that has no `acpi`. */
    | { readonly by: 'base' }
    /** The default policy: `owner`, who created or keeps `holder`. */
    | { readonly by: 'owner'; readonly owner: string }
    | { readonly by: 'policies' }
  );

export class Governor {
  constructor(
    private readonly repository: Repository,
    private readonly grants: Grants,
    private readonly copies: Copies,
    private readonly containersInherit: boolean,
  ) {}

  /** Without `caller`, it leaves out what has been delegated to one. */
  governanceOf(access: Access, caller?: Caller): Governance {
    const standing = this.#standing(access);
    const delegated = caller ? this.delegated(access, caller) : NONE;
    return delegated.length === 0 ? standing : { ...standing, sources: standing.sources.concat(delegated) };
  }

  delegated(access: Access, { originator, vouchers, lastingOnly }: Caller): readonly Source[] {
    if ((!vouchers && this.grants.isEmpty) || lastingOnly || !isDelegable(access)) return NONE;
    const granted = this.grants.of(access.resource, originator.id);
    if (!vouchers && granted.length === 0) return NONE;
    const { rules } = this.repository;
    const sources = granted.map((policy): Source => ({ policy, list: 'pv', rules: rules.of(policy, 'pv') }));
    for (const voucher of vouchers ?? NONE)
      if (voucher.source && voucher.covers(access)) sources.push(voucher.source);
    return sources;
  }

  #standing(access: Access): Governance {
    const { resource, concerns } = access;
    if (concerns === 'links') return this.#linked(resource, resource, 'acpi', 'pvs');
    if (concerns === 'members' && resource.attributes.macp)
      return this.#linked(resource, resource, 'macp', 'pv');
    if (resource.type === ResourceType.cseBase) {
      const bare = { holder: resource, sources: NONE, skipped: NONE };
      if (isRegistration(access)) return { by: 'registration', ...bare };
      if (!resource.attributes.acpi) return { by: 'base', ...bare };
    }
    return this.#ordinary(resource);
  }

  #ordinary(resource: Resource): Governance {
    const { tree, catalog, rules } = this.repository;
    if (resource.type === ResourceType.accessControlPolicy) {
      const source: Source = { policy: resource, list: 'pvs', rules: rules.of(resource, 'pvs') };
      return { by: 'policies', holder: resource, sources: [source], skipped: [] };
    }
    const parent = tree.parentOf(resource);
    if (parent && !catalog.of(resource).attributes.acpi) return this.#ordinary(parent);
    const inherits = this.containersInherit && resource.type === ResourceType.container;
    return this.#linked(resource, (inherits && this.#nearestLinked(resource)) || resource, 'acpi', 'pv');
  }

  /** Up the tree, but never as far as the CSEBase. */
  #nearestLinked(resource: Resource | undefined): Resource | undefined {
    if (!resource || resource.type === ResourceType.cseBase) return undefined;
    return resource.attributes.acpi ? resource : this.#nearestLinked(this.repository.tree.parentOf(resource));
  }

  #linked(resource: Resource, holder: Resource, attribute: 'acpi' | 'macp', list: RuleListName): Governance {
    const { tree, rules } = this.repository;
    const sources: Source[] = [];
    const skipped: string[] = [];
    // A policy that has not been asked for yet may well exist, and shut the creator out.
    let untried = false;
    for (const link of textsOf(holder.attributes[attribute])) {
      const policy = tree.byId(link);
      if (policy?.type === ResourceType.accessControlPolicy && !isGrant(policy)) {
        sources.push({ policy, list, rules: rules.of(policy, list) });
        continue;
      }
      const copy = this.copies.of(link);
      if (copy.kind === 'policy') sources.push(copy[list]);
      else skipped.push(link);
      untried ||= copy.kind === 'untried';
    }
    if (sources.length > 0 || untried) return { by: 'policies', holder, sources, skipped };
    const custodian = textOf(resource.attributes.cstn);
    const owner =
      custodian === undefined ? resource.creator : (absoluteId(custodian, tree.home) ?? custodian);
    return { by: 'owner', holder: resource, owner, sources, skipped };
  }
}
