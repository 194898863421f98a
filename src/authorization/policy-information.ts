import type { Settings } from '../config/schema.js';
import { compileOriginators, type OriginatorSet } from '../policy/originator-patterns.js';
import type { AccessTarget, Location, PolicyInformation } from '../policy/types.js';
import { ownId } from '../protocol/identifiers.js';
import { registeredAe } from '../resources/find-registration.js';
import { pointOf } from '../resources/location.js';
import type { Repository } from '../resources/repository.js';
import type { Resource } from '../store/resource.js';
import { GroupMembership } from './group-membership.js';
import type { RemotePolicyLookup } from './remote-policy-lookup.js';
import type { RuleReferences } from './rule-references.js';
import { type Caller, isSameCounter, type PolicySource, type RequestedAccess } from './types.js';

/** Presents the resource tree and the settings to the policy engine. */
export class PolicyInformationPoint {
  readonly #membership: GroupMembership;
  readonly #locations: { originators: OriginatorSet; location: Location }[];

  constructor(
    private readonly repository: Repository,
    private readonly references: RuleReferences,
    remotePolicies: RemotePolicyLookup,
    private readonly settings: Settings['access'],
    readonly isCse: (id: string) => boolean,
  ) {
    this.#membership = new GroupMembership(repository.tree, references, remotePolicies);
    this.#locations = settings.locations.map(({ originators, ...location }) => ({
      originators: compileOriginators(originators, repository.tree.home, { isCse }),
      location,
    }));
  }

  targetOf({ resource, alias }: RequestedAccess, policyOwner: Resource): AccessTarget {
    return {
      type: resource.type,
      specialization: resource.specialization,
      inherited: policyOwner.id !== resource.id,
      addresses: () => [
        ...this.#addressesOf(resource),
        ...(alias ? this.#addressesOf({ ...resource, name: alias }) : []),
      ],
      attributes: () => Object.keys(this.repository.typeRegistry.attributesOf(resource)),
    };
  }

  factsFor({ limits, pendingFetches }: Caller, sources: readonly PolicySource[]): PolicyInformation {
    return {
      isCse: this.isCse,
      isMember: (originator, group, policy) =>
        this.#membership.includes(originator, group, sources[policy], pendingFetches),
      locationOf: (originator) => this.locationOf(originator),
      attributeOf: (resource, name, policy) =>
        this.references.valueOf(sources[policy], resource, name, pendingFetches),
      spent: ({ policy, rule, context }) => {
        const source = sources[policy];
        if (!source?.policy || limits === 'none') return Infinity;
        if (!limits) return this.repository.rules.spent(source.policy, source.list, rule, context);
        return limits.consumed.some((each) => isSameCounter(each, { source, rule, context })) ? 0 : Infinity;
      },
    };
  }

  #addressesOf(resource: Resource): string[] {
    const { tree } = this.repository;
    const host = ownId(tree.home);
    const addresses = [];
    let below = '';
    for (const each of tree.lineageOf(resource)) {
      addresses.push(`${host}/${each.id}${below}`);
      below = `/${each.name}${below}`;
    }
    return [host + below, ...addresses];
  }

  locationOf(originator: string): Location | undefined {
    const given = this.#locations.find(({ originators }) => originators.matches(originator))?.location;
    if (given || !this.settings.trustAeLocation) return given;
    return pointOf(registeredAe(this.repository.tree, originator)?.attributes.loc);
  }
}
