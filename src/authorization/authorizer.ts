import type { Settings } from '../config/schema.js';
import type { CompiledRuleSet } from '../policy/compile.js';
import { decide, matchingRules } from '../policy/decide.js';
import { compileOriginators, type OriginatorSet } from '../policy/originator-patterns.js';
import type { AccessRequest, PolicyInformation, PrivilegeName } from '../policy/types.js';
import { absoluteId, localStem, ownId } from '../protocol/identifiers.js';
import { ANNOUNCED, ResourceType } from '../protocol/resource-types.js';
import { registeredCse, registrationOf } from '../resources/find-registration.js';
import type { Repository } from '../resources/repository.js';
import type { Target } from '../resources/resolve-target.js';
import { isInstance, type Resource } from '../store/resource.js';
import { AccessChanges } from './access-changes.js';
import { GrantIndex, grantParentOf } from './grant-index.js';
import { PolicyInformationPoint } from './policy-information.js';
import { PolicyResolver, type PolicySources } from './policy-resolver.js';
import { relinkAccess } from './relink-access.js';
import type { RemotePolicyLookup } from './remote-policy-lookup.js';
import type { AdmittedCses } from '../authentication/admitted-cses.js';
import { RuleReferences, type Trust } from './rule-references.js';
import { type Caller, type Permit, type RequestedAccess, UNRESTRICTED } from './types.js';

const CREATABLE_AT_BASE = new Set<unknown>([
  ResourceType.accessControlPolicy,
  ResourceType.container,
  ResourceType.group,
]);

const OVERSIGHT = new Set<PrivilegeName>(['retrieve', 'discover', 'delete']);

/** The one authorization point. It decides from what is stored here, and writes only in `consumeLimits`. */
export class Authorizer {
  readonly resolver: PolicyResolver;
  readonly grants: GrantIndex;
  readonly accessChanges: AccessChanges;
  readonly references: RuleReferences;
  readonly information: PolicyInformationPoint;
  readonly #admittedAes: OriginatorSet;

  constructor(
    private readonly repository: Repository & Trust & { readonly admittedCses: AdmittedCses },
    { access, registration, upstream }: Pick<Settings, 'access' | 'registration' | 'upstream'>,
    remotePolicies: RemotePolicyLookup,
  ) {
    const { home } = repository.tree;
    this.grants = new GrantIndex(repository);
    this.accessChanges = new AccessChanges(repository);
    this.references = new RuleReferences(repository, (caller, target, attribute) =>
      this.mayAlwaysRetrieve(caller, target, attribute),
    );
    this.resolver = new PolicyResolver(repository, this.grants, this.accessChanges, remotePolicies, access);
    const neighbours = [ownId(home), upstream && absoluteId(upstream.id, home)];
    // `/Site-2` has the form of an `S…` AE's ID too.
    const isCse = (id: string): boolean =>
      neighbours.includes(id) ||
      repository.admittedCses.reserves(id) ||
      registeredCse(repository.tree, id) !== undefined;
    this.information = new PolicyInformationPoint(repository, this.references, remotePolicies, access, isCse);
    this.#admittedAes = compileOriginators(registration.aes, home);
  }

  /** Undefined for a refusal. */
  decide(caller: Caller, access: RequestedAccess): Permit | undefined {
    return (
      this.#decide(caller, access) ?? (this.overseesSubscription(caller, access) ? UNRESTRICTED : undefined)
    );
  }

  /** Whether the caller may change which rules govern the resource, by a right without a limit. */
  mayRelink(caller: Caller, resource: Resource): boolean {
    return this.#decide({ ...caller, limits: 'none' }, relinkAccess(resource, this.repository)) !== undefined;
  }

  /** For a caller that sets up something lasting, so no limit, grant, token rule or server counts. */
  mayAlwaysRetrieve(caller: Caller, { resource, alias }: Target, attribute: string | undefined): boolean {
    if (this.isRetrievalDisabled(resource)) return false;
    const attributes = attribute === undefined ? undefined : [attribute];
    const access: RequestedAccess = { operation: 'retrieve', resource, alias, attributes };
    return this.decide({ ...caller, limits: 'none', ignoreTemporary: true }, access) !== undefined;
  }

  isBlocked({ originator }: Caller): boolean {
    return this.repository.authorValidity.isBlocked(originator.id);
  }

  isRetrievalDisabled(resource: Resource): boolean {
    return isInstance(resource) && this.repository.tree.parentOf(resource)?.attributes.disr === true;
  }

  #decide(caller: Caller, access: RequestedAccess): Permit | undefined {
    const { originator } = caller;
    if (originator.admin) return UNRESTRICTED;
    // From was checked on arrival, but the request may have waited since.
    if (this.isBlocked(caller)) return undefined;
    if (this.#hasAnnounced(caller, access)) return UNRESTRICTED;
    const applicable = this.resolver.resolve(access, caller);
    switch (applicable.by) {
      case 'policies':
        return (
          this.#byPolicies(caller, access, applicable) ?? this.#byGrantsAlone(caller, access, applicable)
        );
      case 'owner':
        return applicable.owner === (originator.id ?? originator.from)
          ? UNRESTRICTED
          : this.#byPolicies(caller, access, applicable);
      case 'registration':
        return this.#registers(caller, access) ? UNRESTRICTED : undefined;
      case 'base':
        return this.#usesBase(caller, access) ? UNRESTRICTED : this.#byPolicies(caller, access, applicable);
    }
  }

  /** Inside the write in which the permit was given. */
  consumeLimits({ counters }: Permit): void {
    for (const { source, rule, context } of counters)
      this.repository.rules.spend(source.policy, source.list, rule, context);
  }

  /**
   * What a permit for another operation may show of a resource: what the caller may retrieve, or at most
   * `withoutRetrieve` if it may not. An attribute that the rules for Retrieve hide stays hidden.
   */
  visibleAttributes(
    permit: Permit,
    caller: Caller,
    resource: Resource,
    withoutRetrieve: readonly string[],
  ): ReadonlySet<string> | undefined {
    const retrieval: RequestedAccess = { operation: 'retrieve', resource };
    const permitted = this.decide({ ...caller, limits: { consumed: permit.counters } }, retrieval);
    const retrievable = permitted
      ? permitted.visible
      : common(new Set(withoutRetrieve), this.#listedFor(caller, retrieval));
    return common(permit.visible, retrievable);
  }

  /** The arguments of the engine's `decide` and `explain`. */
  buildEngineInput(
    caller: Caller,
    access: RequestedAccess,
    { policyOwner, sources }: PolicySources,
  ): [CompiledRuleSet[], AccessRequest, PolicyInformation] {
    const request = {
      originator: caller.originator.id,
      authenticated: caller.originator.authenticated,
      operation: access.operation,
      target: this.information.targetOf(access, policyOwner),
      child: access.child,
      attributes: access.attributes,
      time: caller.time,
      circumstances: caller.circumstances,
      roles: rolesFor(caller, access),
    };
    return [sources.map((source) => source.rules), request, this.information.factsFor(caller, sources)];
  }

  /**
   * The attributes that the caller's Retrieve rules list, even if those rules refuse this Retrieve. They still hide
   * the rest. Undefined if no such rule matches, or one has no list.
   */
  #listedFor(caller: Caller, retrieval: RequestedAccess): ReadonlySet<string> | undefined {
    const applicable = this.resolver.resolve(retrieval, caller);
    if (applicable.sources.length === 0) return undefined;
    const [policies, request, facts] = this.buildEngineInput(caller, retrieval, applicable);
    const lists = matchingRules(policies, request, { ...facts, spent: () => 0 }).map(
      (each) => each.attributes,
    );
    return lists.length > 0 && lists.every((list) => list !== undefined) ? new Set(lists.flat()) : undefined;
  }

  #byPolicies(caller: Caller, access: RequestedAccess, applicable: PolicySources): Permit | undefined {
    if (applicable.sources.length === 0) return undefined;
    const decision = decide(...this.buildEngineInput(caller, access, applicable));
    if (!decision.permitted) return undefined;
    const counters = decision.limits.map(({ policy, rule, context }) => {
      const source = applicable.sources[policy];
      if (!source?.policy) throw new Error('the engine named a limit in no stored policy');
      return { source, rule, context };
    });
    return { visible: decision.visible, counters };
  }

  /** Decides by the grants alone, as the resource's own rules. `pchr` would otherwise treat them as inherited. */
  #byGrantsAlone(
    caller: Caller,
    access: RequestedAccess,
    { policyOwner }: PolicySources,
  ): Permit | undefined {
    const grantParent = grantParentOf(this.repository.tree, access.resource);
    if (grantParent.serial === policyOwner.serial) return undefined;
    return this.#byPolicies(caller, access, {
      policyOwner: grantParent,
      sources: this.resolver.delegated(access, caller),
    });
  }

  /** The CSE that announced a resource has full access to it, whatever its policies (TS-0001 clause 10.2.13.6). */
  #hasAnnounced({ originator }: Caller, { resource }: RequestedAccess): boolean {
    return (
      resource.type > ANNOUNCED &&
      originator.relayedBy === undefined &&
      grantParentOf(this.repository.tree, resource).creator === originator.id
    );
  }

  /** Whoever may relink a resource may see and delete the subscriptions on it, whatever their own policies say. */
  overseesSubscription(caller: Caller, { operation, resource }: RequestedAccess): boolean {
    if (resource.type !== ResourceType.subscription || !OVERSIGHT.has(operation)) return false;
    const watched = this.repository.tree.parentOf(resource);
    return watched !== undefined && this.mayRelink(caller, watched);
  }

  #registers({ originator }: Caller, { child }: RequestedAccess): boolean {
    const { id = '' } = originator;
    const asRoamingAe =
      child?.type === ResourceType.ae && localStem(id, this.repository.tree.home)?.startsWith('S');
    if (asRoamingAe && this.information.isCse(id)) return false;
    // Each entity registers itself, at its own registrar.
    if (originator.id === undefined || originator.relayedBy !== undefined) return false;
    return child?.type === ResourceType.ae
      ? this.#admittedAes.matches(id)
      : this.repository.admittedCses.mayRegister(id);
  }

  #usesBase({ originator }: Caller, { operation, child }: RequestedAccess): boolean {
    const isOpen =
      operation === 'retrieve' ||
      operation === 'discover' ||
      (operation === 'create' && CREATABLE_AT_BASE.has(child?.type));
    return (
      isOpen &&
      originator.id !== undefined &&
      registrationOf(this.repository.tree, originator.id) !== undefined
    );
  }
}

/** The names in both sets, where undefined stands for all. */
function common(
  first: ReadonlySet<string> | undefined,
  second: ReadonlySet<string> | undefined,
): ReadonlySet<string> | undefined {
  return first && second ? new Set([...first].filter((name) => second.has(name))) : (first ?? second);
}

/** The Role-IDs that the caller has proved for this access. */
export function rolesFor(
  { roles, temporaryPrivileges }: Caller,
  access: RequestedAccess,
): readonly string[] | undefined {
  if (!temporaryPrivileges) return roles;
  const temporary = temporaryPrivileges.flatMap((temporaryPrivilege) =>
    temporaryPrivilege.roles && temporaryPrivilege.covers(access) ? temporaryPrivilege.roles : [],
  );
  return [...new Set([...(roles ?? []), ...temporary])];
}
