// What a change of policies newly permits and forbids, each with an example request.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Fields } from '../../util/value.js';
import { append } from '../../util/arrays.js';
import { type DeclaredPolicy, PolicyLayout } from '../layout.js';
import { type Clause, clausesOf } from './clause.js';
import { caseOf, shortAddress } from './example.js';
import { findGains, type Side } from './find-gains.js';
import type { Scope } from './target-dimensions.js';
import { timeSearch } from './time-search.js';

/** The rule is in the policies that permit the request: the new ones for a gain, the old ones for a loss. */
export type AccessDifference = {
  /** As in a case file, with the groups and resources that it relies on. */
  request: Fields;
  groups?: Fields;
  resources?: Fields;
  /** Whether it depends on something that the policies do not say. `assumptions` says what. */
  possibly: boolean;
  assumptions: string[];
  /** The attachments that it holds for. None if the policies do not say what they govern. */
  at: string[];
  policy: string;
  list: 'rules' | 'selfRules';
  /** Positions, counted from 0. */
  rule: number;
  context?: number;
  /** The rule's entry that names the originator. */
  originator: string;
};

export type AccessDiff = { gained: AccessDifference[]; lost: AccessDifference[] };

/** Resources that the same policies govern, before and after. */
interface ComparedScope {
  readonly scope: Scope;
  readonly at: string[];
  readonly list: AccessDifference['list'];
  readonly sides: readonly Side[];
}

/** Examples lie after `now` where they can. Throws a 4000 for an invalid rule or address. */
export function diffPolicies(
  before: readonly DeclaredPolicy[],
  after: readonly DeclaredPolicy[],
  home: CseIdentity,
  now: number,
): AccessDiff {
  const layouts = [before, after].map((policies) => new PolicyLayout(policies, home));
  const scopes = new ScopeFinder(layouts, home).all();
  const clauses = new Set(
    scopes.flatMap(({ sides }) => sides.flatMap((side) => [...side.clauses, ...side.inherited])),
  );
  const time = timeSearch([...clauses], now);
  const differences = (permitting: number): AccessDifference[] =>
    scopes.flatMap(({ scope, at, list, sides }) => {
      const [side, other] = [sides[permitting], sides[1 - permitting]];
      if (!side || !other) return [];
      return findGains(side, other, { scope, home, time }).map(
        ({ example, assumptions, clause, originator }) => ({
          ...caseOf(example, home),
          possibly: assumptions.length > 0,
          assumptions: [...assumptions],
          at,
          policy: clause.policy,
          list,
          rule: clause.rule.position,
          ...(clause.context !== undefined && { context: clause.context }),
          originator,
        }),
      );
    });
  return { gained: differences(1), lost: differences(0) };
}

class ScopeFinder {
  readonly #clauses = new Map<DeclaredPolicy, Clause[]>();

  constructor(
    private readonly layouts: readonly PolicyLayout[],
    private readonly home: CseIdentity,
  ) {}

  all(): ComparedScope[] {
    const paths = new Set(this.layouts.flatMap((layout) => [...layout.byPath.keys()]));
    return [...this.#attached(), ...[...paths].flatMap((path) => this.#ofPolicy(path))];
  }

  /** Attachments with the same policies are compared once, unless a rule tells resources apart. */
  #attached(): ComparedScope[] {
    const alike = new Map<string, string[]>();
    for (const address of new Set(this.layouts.flatMap((layout) => layout.addresses))) {
      const governing = this.layouts.map((layout) => layout.governing(address));
      const policies = governing.flatMap(({ linked, site, inherited }) => [linked, site, inherited]);
      const namesResources = policies
        .flat()
        .some((policy) => this.#clausesOf(policy).some(({ terms }) => terms.acre));
      const names = policies.map((list) => list.map(({ path }) => path));
      append(alike, namesResources ? address : JSON.stringify([address.endsWith('*'), names]), address);
    }
    return [...alike.values()].map((addresses) => {
      const [address = ''] = addresses;
      const sides = this.layouts.map((layout) => {
        const { linked, site, inherited } = layout.governing(address);
        const clausesIn = (policies: readonly DeclaredPolicy[]): Clause[] =>
          policies.flatMap((policy) => this.#clausesOf(policy));
        const fromAbove = clausesIn(site).map((clause): Clause =>
          clause.terms.pchr ? { ...clause, inherited: true } : clause,
        );
        return { clauses: [...clausesIn(linked), ...fromAbove], inherited: clausesIn(inherited) };
      });
      return {
        scope: { address },
        at: addresses.map((each) => shortAddress(each, this.home)),
        list: 'rules',
        sides,
      };
    });
  }

  /** Its self rules, and its rules too if it is linked in a way that the policies do not show. */
  #ofPolicy(address: string): ComparedScope[] {
    const versions = this.layouts.map((layout) => layout.byPath.get(address));
    const sidesOf = (clauses: (policy: DeclaredPolicy) => Clause[]): Side[] =>
      versions.map((policy) => ({ clauses: policy ? clauses(policy) : [], inherited: [] }));
    const self: ComparedScope = {
      scope: { address, type: ResourceType.accessControlPolicy },
      at: [shortAddress(address, this.home)],
      list: 'selfRules',
      sides: sidesOf(({ path, pvs = [] }) => clausesOf(path, pvs, this.home)),
    };
    if (!versions.some((policy) => policy?.attachTo.length === 0)) return [self];
    return [{ scope: {}, at: [], list: 'rules', sides: sidesOf((policy) => this.#clausesOf(policy)) }, self];
  }

  #clausesOf(policy: DeclaredPolicy): Clause[] {
    const clauses = this.#clauses.get(policy) ?? clausesOf(policy.path, policy.pv, this.home);
    this.#clauses.set(policy, clauses);
    return clauses;
  }
}
