import type { Settings } from '../config/schema.js';
import type { Facts, Location, Target } from '../policy/model.js';
import { compileOriginators, type OriginatorSet } from '../policy/originators.js';
import { ownId } from '../protocol/identifiers.js';
import { own } from '../protocol/value.js';
import { pointOf } from '../resources/location.js';
import { registeredAe } from '../resources/registrations.js';
import type { Repository } from '../resources/repository.js';
import { findStored } from '../resources/target.js';
import type { Resource } from '../store/resource.js';
import { type Access, type Caller, isForeign, isSameCounter, type Source } from './access.js';
import type { Copies } from './copies.js';
import { Membership } from './membership.js';

/** Presents the resource tree and the settings to the policy engine. */
export class World {
  readonly #membership: Membership;
  readonly #locations: { originators: OriginatorSet; location: Location }[];

  constructor(
    private readonly repository: Repository,
    copies: Copies,
    private readonly settings: Settings['access'],
  ) {
    this.#membership = new Membership(repository.tree, copies);
    this.#locations = settings.locations.map(({ originators, ...location }) => ({
      originators: compileOriginators(originators, repository.tree.home),
      location,
    }));
  }

  targetOf({ resource, alias }: Access, holder: Resource): Target {
    return {
      type: resource.type,
      specialization: resource.specialization,
      inherited: holder.id !== resource.id,
      addresses: () => [
        ...this.#addressesOf(resource),
        ...(alias ? this.#addressesOf({ ...resource, name: alias }) : []),
      ],
      attributes: () => Object.keys(this.repository.catalog.show(resource)),
    };
  }

  factsFor({ paid }: Caller, sources: readonly Source[]): Facts {
    return {
      isMember: (originator, group) => this.#membership.includes(originator, group),
      locationOf: (originator) => this.locationOf(originator),
      attributeOf: (resource, name) => this.#attributeOf(resource, name),
      spent: ({ policy, rule, context }) => {
        const source = sources[policy];
        if (!source || isForeign(source)) return Infinity;
        if (!paid) return this.repository.rules.spent(source.policy, source.list, rule, context);
        return paid.some((each) => isSameCounter(each, { source, rule, context })) ? 0 : Infinity;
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

  #attributeOf(text: string, name: string): unknown {
    const { tree, catalog } = this.repository;
    const target = findStored(text, tree, catalog);
    return target && !target.vacant ? own(catalog.show(target.resource), name) : undefined;
  }
}
