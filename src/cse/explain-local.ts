// Why the local rules permit or refuse a request. It asks the real authorizer, and spends nothing.
import type { RequestedAccess, Caller } from '../authorization/types.js';
import type { ApplicablePolicies } from '../authorization/policy-resolver.js';
import { explain, type Explanation } from '../policy/explain.js';
import { ResourceType } from '../protocol/resource-types.js';
import { isInstance } from '../store/resource.js';
import type { AccessEnforcer } from './access-enforcer.js';

export interface LocalExplanation {
  readonly permitted: boolean;
  /** The target's path. */
  readonly target: string;
  /** Which rules govern, and why those. */
  readonly governedBy: string;
  /** In the order that the positions in `rules` refer to. */
  readonly policies: readonly { id: string; path: string; list: string }[];
  /** Links to policies that are missing, expired or unreachable. */
  readonly skipped: readonly string[];
  readonly rules?: Explanation;
  /** A sentence on each group or `acec` in the rules that no longer counts. */
  readonly lapses?: readonly string[];
}

export function explainLocally(
  enforcer: AccessEnforcer,
  caller: Caller,
  access: RequestedAccess,
): LocalExplanation {
  const { authorizer, repository } = enforcer;
  const { tree } = repository;
  const account = {
    permitted: authorizer.decide(caller, access) !== undefined,
    target: tree.pathOf(access.resource),
    policies: [],
    skipped: [],
  };
  if (caller.originator.admin) return { ...account, governedBy: 'none: the admin passes every check' };
  if (authorizer.overseesSubscription(caller, access))
    return { ...account, governedBy: 'the right to change the acpi of the watched resource' };
  if (authorizer.isBlocked(caller)) return { ...account, governedBy: 'none: the originator is blocked' };
  const applicable = authorizer.resolver.resolve(access, caller);
  const governedBy = describeGovernance(enforcer, access, applicable);
  const rules = explain(...authorizer.buildEngineInput(caller, access, applicable));
  // Beside the default policy there may be site rules and grants, which matter only if it does not permit.
  const isOwner = applicable.by === 'owner' && applicable.owner === caller.originator.id;
  const byRules =
    applicable.by === 'policies' ||
    (applicable.sources.length > 0 && !isOwner && rules.permitted === account.permitted);
  if (!byRules) return { ...account, governedBy, skipped: applicable.skipped };
  return {
    ...account,
    governedBy,
    policies: applicable.sources.map((source) =>
      source.policy
        ? { id: source.policy.id, path: tree.pathOf(source.policy), list: source.list }
        : { id: source.name, path: source.name, list: source.list },
    ),
    skipped: applicable.skipped,
    rules,
    lapses: applicable.sources.flatMap((source) => [...authorizer.references.lapsesIn(source)]),
  };
}

/** Completes "governed by …". */
export function describeGovernance(
  enforcer: AccessEnforcer,
  access: RequestedAccess,
  applicable: ApplicablePolicies,
): string {
  const reason = reasonFor(enforcer, access, applicable);
  const site = enforcer.authorizer.resolver.site
    .sourcesFor(access)
    .map(({ policy }) => enforcer.repository.tree.pathOf(policy));
  return site.length === 0 ? reason : `${reason}; and beside that by the site rules of ${site.join(', ')}`;
}

function reasonFor(
  { repository: { tree } }: AccessEnforcer,
  { resource, concerns }: RequestedAccess,
  applicable: ApplicablePolicies,
): string {
  if (applicable.by === 'registration')
    return 'the registration setting, since this registers an AE or a CSE';
  if (applicable.by === 'base') {
    return 'the rule for a CSEBase without acpi: the registered may retrieve, discover, and create policies, containers and groups';
  }
  const holder = tree.pathOf(applicable.policyOwner);
  if (applicable.by === 'owner') {
    const role = applicable.policyOwner.attributes.cstn === undefined ? 'creator' : 'custodian';
    const cause = applicable.skipped.length > 0 ? 'no linked policy is usable' : 'no acpi applies';
    return `the default policy, since ${cause}: only ${applicable.owner}, the ${role} of ${holder}`;
  }
  if (applicable.skipped.length > 0 && applicable.sources.length === 0)
    return `no policy, since none that ${holder} links is usable`;
  if (concerns === 'links')
    return applicable.policyOwner.id === resource.id
      ? 'the pvs of the policies that acpi names now, since this changes who governs'
      : `the pvs of the policies that it inherits from ${holder}, since this changes who governs`;
  if (concerns === 'members' && resource.attributes.macp)
    return "the group's macp, since this goes to its members";
  if (resource.type === ResourceType.accessControlPolicy) return 'its own pvs, since it is a policy';
  if (applicable.policyOwner.id === resource.id) return 'the policies in its acpi';
  return `the policies in the acpi of ${holder}, since ${isInstance(resource) ? 'an instance has none of its own' : 'it has no acpi'}`;
}
