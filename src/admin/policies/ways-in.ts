// For `policy who`: each rule, and each standing without a rule, that gives access to a resource.
import { granteeOf, grantParentOf } from '../../authorization/grant-index.js';
import type { ApplicablePolicies } from '../../authorization/policy-resolver.js';
import type { PolicySource, RequestedAccess } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import { describeCompiledRule } from '../../policy/text/describe-rule.js';
import { operationNames } from '../../policy/text/format.js';
import { ALL_OPERATIONS, Privilege } from '../../policy/types.js';
import { absoluteId, localStem, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ANNOUNCED, ResourceType } from '../../protocol/resource-types.js';
import { NEVER } from '../../protocol/time.js';
import type { Resource } from '../../store/resource.js';
import { asString } from '../../util/value.js';
import type { WayIn } from './schemas.js';
import { membersOf, NOBODY } from './who-else.js';
import { EvaluationContext } from '../../policy/evaluation-context.js';

/** The resource, and one of its readings if it holds any. Rules whose `acre` covers neither are left out. */
type Reached = readonly RequestedAccess[];

export class WaysIn {
  constructor(
    private readonly core: Pick<Core, 'authorizer' | 'tree' | 'rules' | 'settings' | 'home' | 'typeRegistry'>,
  ) {}

  into(access: RequestedAccess, reached: Reached, governance: ApplicablePolicies): WayIn[] {
    const { authorizer, tree, settings, typeRegistry } = this.core;
    const { resolver } = authorizer;
    const { resource } = access;
    const anchor = grantParentOf(tree, resource);
    const grants = authorizer.grants.all().filter(({ parent }) => parent === anchor.serial);
    const concerning = (concerns: 'links' | 'members'): ApplicablePolicies =>
      resolver.resolve({ ...access, concerns });
    return [
      this.#outright('admin', settings.admin.originator, ALL_OPERATIONS, 'is the admin'),
      ...(resource.type > ANNOUNCED
        ? [this.#outright('announcer', anchor.creator, ALL_OPERATIONS, 'announced it')]
        : []),
      ...this.#under(governance, undefined, ALL_OPERATIONS, reached),
      ...this.#byRules('site', resolver.site.sourcesFor(reached.at(-1) ?? access), reached),
      ...grants.flatMap((grant) => this.#byGrant(grant, reached)),
      ...(resource.attributes.macp
        ? this.#under(concerning('members'), 'members', ALL_OPERATIONS, [access])
        : []),
      ...(typeRegistry.of(resource).attributes.acpi
        ? this.#under(concerning('links'), 'relink', Privilege.update, [access])
        : []),
      ...this.#relinkersAbove(resource, governance),
      ...tree
        .lineageOf(resource)
        .slice(1, -1)
        .flatMap((ancestor) => this.#deleters(ancestor)),
    ];
  }

  /** An instance's is its parent's, and a policy has none. */
  fallbackOf(resource: Resource): string | undefined {
    const { tree, typeRegistry, home, settings } = this.core;
    if (settings.access.brokenLinks === 'nobody') return undefined;
    const holder = tree
      .lineageOf(resource)
      .find(
        (each) => typeRegistry.of(each).attributes.acpi || each.type === ResourceType.accessControlPolicy,
      );
    if (!holder || holder.type === ResourceType.accessControlPolicy) return undefined;
    const custodian = asString(holder.attributes.cstn);
    return this.#short(custodian === undefined ? holder.creator : (absoluteId(custodian, home) ?? custodian));
  }

  /** A resource that inherits gets whatever is linked to an ancestor up to the one that governs it now. */
  #relinkersAbove(resource: Resource, { by, policyOwner }: ApplicablePolicies): WayIn[] {
    const { authorizer, tree, typeRegistry, settings } = this.core;
    const lineage = tree.lineageOf(resource).slice(0, -1);
    const linkable = lineage.filter((each) => typeRegistry.of(each).attributes.acpi);
    const [own] = linkable;
    if (!own || resource.type === ResourceType.accessControlPolicy) return [];
    const inherits =
      settings.access.containersInherit && own.type === ResourceType.container && !own.attributes.acpi;
    const last = by === 'policies' ? linkable.findIndex(({ id }) => id === policyOwner.id) : linkable.length;
    return linkable.slice(own === resource ? 1 : 0, inherits ? last + 1 : 1).flatMap((ancestor) => {
      const access: RequestedAccess = { operation: 'update', resource: ancestor, concerns: 'links' };
      return this.#at(
        ancestor,
        this.#under(authorizer.resolver.resolve(access), 'relink', Privilege.update, [access]),
      );
    });
  }

  #at(ancestor: Resource, ways: readonly WayIn[]): WayIn[] {
    const path = this.core.tree.pathOf(ancestor);
    return ways.map((way) => ({ ...way, description: `${way.description} This is for ${path}.` }));
  }

  /** Deleting a resource deletes all that is below it. */
  #deleters(ancestor: Resource): WayIn[] {
    const { authorizer } = this.core;
    const access: RequestedAccess = { operation: 'delete', resource: ancestor };
    return this.#at(ancestor, [
      ...this.#under(authorizer.resolver.resolve(access), 'ancestor', Privilege.delete, [access]),
      ...this.#byRules('ancestor', authorizer.resolver.site.sourcesFor(access), [access], Privilege.delete),
    ]);
  }

  #under(
    governance: ApplicablePolicies,
    via: WayIn['via'] | undefined,
    operations: number,
    reached: Reached,
  ): WayIn[] {
    const { policyOwner } = governance;
    if (governance.by === 'owner') {
      const role = policyOwner.attributes.cstn === undefined ? 'creator' : 'custodian';
      return [
        this.#outright(via ?? role, governance.owner, operations, `is the ${role}, and no policy governs`),
      ];
    }
    if (governance.by !== 'base')
      return this.#byRules(via ?? 'policy', governance.sources, reached, operations);
    const description =
      'Registered AEs and CSEs may retrieve, discover, and create policies, containers and groups.';
    return [
      { via: 'registered', originators: [], operations: ['create', 'retrieve', 'discover'], description },
    ];
  }

  #outright(via: WayIn['via'], id: string, operations: number, reason: string): WayIn {
    const name = this.#short(id);
    return {
      via,
      originators: [name],
      operations: operationNames(operations),
      description: `${name} ${reason}.`,
    };
  }

  #byGrant(policy: Resource, reached: Reached): WayIn[] {
    const source: PolicySource = { policy, list: 'pv', rules: this.core.rules.of(policy, 'pv') };
    const originators = [this.#short(granteeOf(policy) ?? '')];
    return this.#byRules('grant', [source], reached).map((way) => ({
      ...way,
      originators,
      groups: undefined,
    }));
  }

  #byRules(
    via: WayIn['via'],
    sources: readonly PolicySource[],
    reached: Reached,
    operations = ALL_OPERATIONS,
  ): WayIn[] {
    const { tree, rules, authorizer } = this.core;
    const contexts = reached.map((access) => {
      const [, request, facts] = authorizer.buildEngineInput(NOBODY, access, {
        policyOwner: access.resource,
        sources,
      });
      return new EvaluationContext(request, facts);
    });
    return sources.flatMap((source) =>
      source.rules.rules.flatMap((rule): WayIn[] => {
        const scope = rule.conditions.find(({ member }) => member === 'acre');
        if ((rule.operations & operations) === 0 || (scope && !contexts.some((each) => scope.evaluate(each))))
          return [];
        const { policy, list } = source;
        const groups = rule.originators.filter(({ kind }) => kind === 'group');
        const usesLeft = rule.contexts.flatMap(({ limit }, context) => {
          if (limit === undefined) return [];
          return policy ? Math.max(0, limit - rules.spent(policy, list, rule.position, context)) : 0;
        });
        const members = groups.map(({ text }): [string, string[]] => [
          text,
          membersOf(this.core, text, source).map((id) => this.#short(id)),
        ]);
        return [
          {
            via,
            originators: [...new Set(rule.originators.map(({ written }) => written))],
            operations: operationNames(rule.operations & operations),
            description: describeCompiledRule(rule),
            policy: source.policy ? tree.pathOf(source.policy) : source.name,
            rule: rule.position,
            groups: groups.length > 0 ? Object.fromEntries(members) : undefined,
            usesLeft: usesLeft.length > 0 ? usesLeft : undefined,
            expires: policy && policy.expires < NEVER ? new Date(policy.expires).toISOString() : undefined,
          },
        ];
      }),
    );
  }

  #short(id: string): string {
    const { home } = this.core;
    return id === ownId(home) ? home.id : (localStem(id, home) ?? spRelativeId(id, home));
  }
}
