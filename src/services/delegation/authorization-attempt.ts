// The state of one locally denied access while tokens and servers are tried for it.
import {
  type RequestedAccess,
  type Caller,
  externalPolicySource,
  type PolicySource,
  type TemporaryPrivilege,
} from '../../authorization/types.js';
import { rolesFor } from '../../authorization/authorizer.js';
import { grantParentOf } from '../../authorization/grant-index.js';
import type { Core } from '../../cse/core.js';
import { BELOW } from '../../policy/resource-patterns.js';
import type { CompiledRuleSet } from '../../policy/compile.js';
import { ownId } from '../../protocol/identifiers.js';
import { findStored } from '../../resources/resolve-target.js';
import { isInstance, type Resource } from '../../store/resource.js';
import type { StepResult } from './query-throttle.js';
import type { AuthorizationQuery } from '../../authorization/authorization-query.js';
import type {
  ValidationContext,
  PresentedCredentials,
  ValidationResult,
} from '../../authorization/tokens/token-validator.js';
import type { Token } from '../../authorization/tokens/token.js';

export type AuthorizationStep = {
  readonly step: 'copies' | 'tokens' | 'dynamic' | 'distributed';
  readonly server?: string;
  readonly outcome: StepResult['outcome'];
  readonly detail: string;
};

const MAX_NAMED_ROLES = 8;

export class AuthorizationAttempt implements ValidationContext {
  readonly steps: AuthorizationStep[] = [];
  /** The tokens that arrived in full, from the originator or from a server. */
  readonly tokens: Token[] = [];
  readonly grantParent: Resource;

  /** `caller` gains temporary privileges with each step. A dry run consumes and stores nothing. */
  constructor(
    private readonly core: Pick<Core, 'home' | 'authorizer' | 'clock' | 'tree' | 'typeRegistry'>,
    public caller: Caller,
    readonly originatorId: string,
    readonly access: RequestedAccess,
    readonly credentials: PresentedCredentials,
    readonly dryRun: boolean,
  ) {
    this.grantParent = grantParentOf(core.tree, access.resource);
  }

  get audience(): ValidationContext['audience'] {
    return this.core.home;
  }

  get query(): AuthorizationQuery {
    const { tree, home, authorizer } = this.core;
    const { resource, alias, operation, child, attributes } = this.access;
    const { originator, circumstances } = this.caller;
    return {
      originator: this.originatorId,
      target: `${ownId(home)}/${tree.pathOf(alias ? { ...resource, name: alias } : resource)}`,
      isPath: true,
      kind: { type: resource.type, specialization: resource.specialization },
      operation,
      child: child && { type: child.type, specialization: child.specialization },
      attributes,
      authenticated: originator.authenticated,
      circumstances,
      location: authorizer.information.locationOf(this.originatorId),
      roles: rolesFor(this.caller, this.access) ?? [],
    };
  }

  /** The policies that the target links. */
  get linkedPolicies(): readonly PolicySource[] {
    return this.core.authorizer.resolver.resolve(this.access).sources;
  }

  /** The roles that the linked policies name. */
  get namedRoles(): string[] {
    const entries = this.linkedPolicies.flatMap(({ rules }) =>
      rules.rules.flatMap((rule) => rule.originators.filter(({ kind }) => kind === 'role')),
    );
    return [...new Set(entries.map(({ text }) => text))].slice(0, MAX_NAMED_ROLES);
  }

  /** Whether the local decision is now a permit, with these privileges added. */
  permits(temporaryPrivileges: readonly TemporaryPrivilege[] = []): boolean {
    return this.core.authorizer.decide(this.#with(temporaryPrivileges), this.access) !== undefined;
  }

  /** Decides again with the privileges that a server or token gave. `what` names them in the detail. */
  evaluateWith(temporaryPrivileges: readonly TemporaryPrivilege[], what: string): StepResult {
    return this.permits(temporaryPrivileges)
      ? { outcome: 'permitted', detail: `${what} permit it`, temporaryPrivileges }
      : { outcome: 'refused', detail: `${what} do not permit it`, temporaryPrivileges };
  }

  record(
    step: AuthorizationStep['step'],
    { outcome, detail, temporaryPrivileges = [], tokens = [] }: StepResult,
    server?: string,
  ): void {
    this.caller = this.#with(temporaryPrivileges);
    this.tokens.push(...tokens);
    this.steps.push({ step, ...(server !== undefined && { server }), outcome, detail });
  }

  /** Rules that hold for the target of this request alone. */
  privilegeForTarget(name: string, rules: CompiledRuleSet): TemporaryPrivilege {
    return { covers: coversTarget(this.access), source: externalPolicySource(name, rules) };
  }

  privilegesFrom(proved: Pick<ValidationResult, 'tokens' | 'roles'>): TemporaryPrivilege[] {
    return privilegesFrom(this.core, proved);
  }

  #with(temporaryPrivileges: readonly TemporaryPrivilege[]): Caller {
    return temporaryPrivileges.length === 0
      ? this.caller
      : {
          ...this.caller,
          temporaryPrivileges: [...(this.caller.temporaryPrivileges ?? []), ...temporaryPrivileges],
        };
  }
}

/** What valid tokens and roles give their holder. */
export function privilegesFrom(
  core: Pick<Core, 'clock' | 'tree' | 'typeRegistry'>,
  { tokens, roles }: Pick<ValidationResult, 'tokens' | 'roles'>,
): TemporaryPrivilege[] {
  const fromTokens = tokens.flatMap(({ id, notAfter, permissions }) =>
    permissions.map(({ resources, rules, roles }) => ({
      covers: coversTokenResources(core, notAfter, resources),
      roles,
      source: rules && externalPolicySource(`token ${id}`, rules),
    })),
  );
  return roles.length > 0 ? [...fromTokens, { covers: coversAll, roles }] : fromTokens;
}

// These closures are made outside the class so that a cached denial does not keep the whole request in memory.

function coversAll(): boolean {
  return true;
}

function coversTarget({
  resource: { serial, parent, position },
  alias,
}: RequestedAccess): TemporaryPrivilege['covers'] {
  // `la` may lead to a newer instance by the time that the request is served.
  return (other) =>
    alias
      ? other.alias === alias && other.resource.parent === parent
      : isSame(other.resource, { serial, parent, position });
}

function coversTokenResources(
  core: Pick<Core, 'clock' | 'tree' | 'typeRegistry'>,
  notAfter: number,
  entries: readonly string[] | undefined,
): TemporaryPrivilege['covers'] {
  return ({ resource }) =>
    core.clock.now() < notAfter && (entries?.some((entry) => entryCovers(core, entry, resource)) ?? true);
}

/** Whether an entry of a token's `ris` covers the resource. It is matched like an entry of `acre`. */
function entryCovers(
  { tree, typeRegistry }: Pick<Core, 'tree' | 'typeRegistry'>,
  entry: string,
  resource: Resource,
): boolean {
  const below = entry.endsWith(BELOW);
  const target = findStored(below ? entry.slice(0, -BELOW.length) : entry, tree, typeRegistry);
  if (!target) return false;
  const lineage = tree.lineageOf(resource);
  const covered = below ? lineage.slice(1) : lineage.slice(0, isInstance(resource) ? 2 : 1);
  return covered.some((each) => isSame(each, target.resource));
}

function isSame(first: Resource, second: Pick<Resource, 'serial' | 'parent' | 'position'>): boolean {
  return (
    first.serial === second.serial && first.parent === second.parent && first.position === second.position
  );
}
