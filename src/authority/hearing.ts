// One refused access on its way through the chain.
import {
  type Access,
  type Caller,
  foreignSource,
  type Source,
  type Voucher,
} from '../authorization/access.js';
import { rolesFor } from '../authorization/authorizer.js';
import { anchorOf } from '../authorization/grants.js';
import type { Core } from '../cse/core.js';
import { BELOW } from '../policy/addresses.js';
import type { Policy } from '../policy/compile.js';
import { ownId } from '../protocol/identifiers.js';
import { findStored } from '../resources/target.js';
import { isInstance, type Resource } from '../store/resource.js';
import type { Verdict } from './consultations.js';
import type { Question } from './question.js';
import type { Bearer, Evidence, Findings } from './tokens/examiner.js';
import type { Token } from './tokens/token.js';

export type Step = {
  readonly step: 'copies' | 'tokens' | 'dynamic' | 'distributed';
  readonly server?: string;
  readonly outcome: Verdict['outcome'];
  readonly detail: string;
};

const MOST_NAMED_ROLES = 8;

export class Hearing implements Bearer {
  readonly steps: Step[] = [];
  /** Those that arrived in full, from the originator or from a server. */
  readonly tokens: Token[] = [];
  readonly anchor: Resource;

  /** `caller` gains vouchers as the hearing goes on. A `trial` spends and stores nothing. */
  constructor(
    private readonly core: Core,
    public caller: Caller,
    readonly holder: string,
    readonly access: Access,
    readonly evidence: Evidence,
    readonly trial: boolean,
  ) {
    this.anchor = anchorOf(core.tree, access.resource);
  }

  get audience(): Bearer['audience'] {
    return this.core.home;
  }

  get question(): Question {
    const { tree, home, authorizer } = this.core;
    const { resource, alias, operation, child, attributes } = this.access;
    const { originator, address, user } = this.caller;
    return {
      originator: this.holder,
      target: `${ownId(home)}/${tree.pathOf(alias ? { ...resource, name: alias } : resource)}`,
      isPath: true,
      kind: { type: resource.type, specialization: resource.specialization },
      operation,
      child: child && { type: child.type, specialization: child.specialization },
      attributes,
      authenticated: originator.authenticated,
      address,
      location: authorizer.world.locationOf(this.holder),
      user,
      roles: rolesFor(this.caller, this.access) ?? [],
    };
  }

  /** The policies that the target links. */
  get linked(): readonly Source[] {
    return this.core.authorizer.governor.governanceOf(this.access).sources;
  }

  /** The roles that the linked policies name. */
  get namedRoles(): string[] {
    const entries = this.linked.flatMap(({ rules }) =>
      rules.rules.flatMap((rule) => rule.originators.filter(({ kind }) => kind === 'role')),
    );
    return [...new Set(entries.map(({ text }) => text))].slice(0, MOST_NAMED_ROLES);
  }

  /** Whether the local decision is now a permit, with these vouchers besides. */
  permits(vouchers: readonly Voucher[] = []): boolean {
    return this.core.authorizer.decide(this.#with(vouchers), this.access) !== undefined;
  }

  /** A verdict on what a server gave, by whether it is enough. */
  weigh(vouchers: readonly Voucher[], what: string): Verdict {
    return this.permits(vouchers)
      ? { outcome: 'permitted', detail: `${what} permit it`, vouchers }
      : { outcome: 'refused', detail: `${what} do not permit it`, vouchers };
  }

  record(
    step: Step['step'],
    { outcome, detail, vouchers = [], tokens = [] }: Verdict,
    server?: string,
  ): void {
    this.caller = this.#with(vouchers);
    this.tokens.push(...tokens);
    this.steps.push({ step, ...(server !== undefined && { server }), outcome, detail });
  }

  /** Rules that hold for the target of this request alone. */
  voucherFor(name: string, rules: Policy): Voucher {
    return { covers: coverOfTarget(this.access), source: foreignSource(name, rules) };
  }

  vouchersOf({ tokens, roles }: Pick<Findings, 'tokens' | 'roles'>): Voucher[] {
    const fromTokens = tokens.flatMap(({ id, notAfter, permissions }) =>
      permissions.map(({ resources, rules, roles }) => ({
        covers: coverOfToken(this.core, notAfter, resources),
        roles,
        source: rules && foreignSource(`token ${id}`, rules),
      })),
    );
    return roles.length > 0 ? [...fromTokens, { covers: coverAll, roles }] : fromTokens;
  }

  #with(vouchers: readonly Voucher[]): Caller {
    return vouchers.length === 0
      ? this.caller
      : { ...this.caller, vouchers: [...(this.caller.vouchers ?? []), ...vouchers] };
  }
}

// A remembered refusal keeps its vouchers. These stand outside the class, so that none holds on to a whole request.

function coverAll(): boolean {
  return true;
}

function coverOfTarget({ resource: { serial, parent, position }, alias }: Access): Voucher['covers'] {
  // `la` may lead to a newer instance by the time that the request is served.
  return (other) =>
    alias
      ? other.alias === alias && other.resource.parent === parent
      : isSame(other.resource, { serial, parent, position });
}

function coverOfToken(
  core: Core,
  notAfter: number,
  entries: readonly string[] | undefined,
): Voucher['covers'] {
  return ({ resource }) =>
    core.clock.now() < notAfter && (entries?.some((entry) => lists(core, entry, resource)) ?? true);
}

/** An entry of `ris` reads as one of `acre` does. */
function lists({ tree, catalog }: Core, entry: string, resource: Resource): boolean {
  const below = entry.endsWith(BELOW);
  const target = findStored(below ? entry.slice(0, -BELOW.length) : entry, tree, catalog);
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
