// Warns when a change of policies locks creators out of their resources, or keeps attributes that others set.
import type { Core } from '../../cse/core.js';
import { Privilege, type PrivilegeName } from '../../policy/types.js';
import { joinList } from '../../policy/text/format.js';
import { absoluteId, localStem, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { NEVER } from '../../protocol/time.js';
import { asStrings } from '../../util/value.js';
import { placeOf, type Resource } from '../../store/resource.js';

const OPERATIONS: readonly PrivilegeName[] = ['create', 'retrieve', 'update', 'delete'];
export const SERVER_LISTS = ['adri', 'apri', 'airi'];
/** How many resources are searched for links. There is no index of them, and the write must stay short. */
const MAX_SEARCHED = 2000;

export type LockoutDependencies = Pick<
  Core,
  'authorizer' | 'clock' | 'home' | 'records' | 'rules' | 'settings' | 'tree' | 'typeRegistry'
>;

export class Lockouts {
  readonly #watched = new Map<
    number,
    { resource: Resource; privileges: PrivilegeName[]; warnings: string[] }
  >();
  #linked: Resource[] | undefined;

  constructor(private readonly core: LockoutDependencies) {}

  /** Call before changing `resource`. For a policy, the resources that link to it are watched too. */
  watch(resource: Resource, warnings: string[]): void {
    const governed = resource.type === ResourceType.accessControlPolicy ? this.#governedBy(resource) : [];
    for (const each of [resource, ...governed]) {
      if (!this.#watched.has(each.serial))
        this.#watched.set(each.serial, {
          resource: each,
          privileges: this.#creatorPrivileges(each),
          warnings,
        });
    }
  }

  /** Call after the last change. It adds to the lists that `watch` was given. */
  report(): void {
    const { tree } = this.core;
    for (const { resource: before, privileges, warnings } of this.#watched.values()) {
      const resource = tree.at(placeOf(before)) ?? before;
      const left = privileges.length === 0 ? [] : this.#creatorPrivileges(resource);
      const lost = privileges.filter((operation) => !left.includes(operation));
      if (lost.length === 0) continue;
      const creator = this.#creatorOf(resource);
      const operations = joinList(lost, 'or');
      warnings.push(
        `this locks out ${creator}, which made ${tree.pathOf(resource)} and could no longer ${operations} there`,
      );
    }
  }

  ofSelfRules(policy: Resource): string[] {
    const { rules } = this.core.rules.of(policy, 'pvs');
    return rules.some(({ operations }) => operations & Privilege.update)
      ? []
      : ['no self rule allows update, which locks out everyone but the admin from changing this policy'];
  }

  /** Warns of attributes that someone other than the operator set, since a file replaces only the rules. */
  ofLeftovers(policy: Resource): string[] {
    const kept = [
      ...(policy.expires < NEVER ? ['et'] : []),
      ...SERVER_LISTS.filter((name) => policy.attributes[name]),
    ];
    if (kept.length === 0 || this.#isCreatedByOperator(policy)) return [];
    const creator = this.#creatorOf(policy);
    return [`${creator} made this policy, and it keeps its ${joinList(kept, 'and')}, which no file sets`];
  }

  #isCreatedByOperator({ creator }: Resource): boolean {
    const { home, settings } = this.core;
    return creator === ownId(home) || creator === absoluteId(settings.admin.originator, home);
  }

  #creatorOf({ creator }: Resource): string {
    return localStem(creator, this.core.home) ?? spRelativeId(creator, this.core.home);
  }

  /** What the creator may do now, if authenticated and at an unknown address. */
  #creatorPrivileges(resource: Resource): PrivilegeName[] {
    const { authorizer, typeRegistry, clock } = this.core;
    const id = resource.creator;
    if (this.#isCreatedByOperator(resource)) return [];
    const originator = { from: id, id, authenticated: true, admin: false };
    const caller = { originator, circumstances: {}, time: clock.timeOfDay(), lastingOnly: true };
    const type =
      typeRegistry.of(resource).instanceType ??
      (resource.type === ResourceType.ae ? ResourceType.container : undefined);
    return OPERATIONS.filter((operation) => {
      if (operation !== 'create') return authorizer.decide(caller, { operation, resource });
      return type !== undefined && authorizer.decide(caller, { operation, resource, child: { type } });
    });
  }

  #governedBy(policy: Resource): Resource[] {
    this.#linked ??= linkingResources(this.core);
    return this.#linked.filter(({ attributes }) => asStrings(attributes.acpi).includes(policy.id));
  }
}

/** Those with an `acpi`, among the oldest resources. */
export function linkingResources({ records, tree }: Pick<Core, 'records' | 'tree'>): Resource[] {
  return [...records.resources.uncached.entries({ limit: MAX_SEARCHED })]
    .map(({ value }) => value)
    .filter((each) => each.attributes.acpi && tree.at(placeOf(each)));
}
