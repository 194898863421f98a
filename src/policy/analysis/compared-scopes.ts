// Which rules of two sets of policies are compared with each other, and for which resources.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { append } from '../../util/arrays.js';
import type { DeclaredPolicy, PolicyLayout } from '../layout.js';
import { BELOW, parentOf } from '../resource-patterns.js';
import { Privilege } from '../types.js';
import { type Clause, clausesOf } from './clause.js';
import { shortAddress } from './example.js';
import type { Side } from './find-gains.js';
import type { Scope } from './target-dimensions.js';

/** Resources that the same policies govern, before and after. */
export interface ComparedScope {
  readonly scope: Scope;
  readonly at: string[];
  readonly list: 'rules' | 'selfRules';
  readonly sides: readonly Side[];
  /** What every request in it carries. */
  readonly attributes?: string[];
  /** The attachments within it, which are compared on their own. */
  readonly nested?: readonly string[];
}

export class ScopeFinder {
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
    const all = [...new Set(this.layouts.flatMap((layout) => layout.addresses))];
    const alike = new Map<string, string[]>();
    for (const address of all) {
      const governing = this.layouts.map((layout) => layout.governing(address));
      const policies = governing.flatMap(({ linked, site, inherited }) => [linked, site, inherited]);
      const namesResources = policies
        .flat()
        .some((policy) =>
          [this.#clausesOf(policy), this.#relinking(policy)].some((list) =>
            list.some(({ terms }) => terms.acre),
          ),
        );
      const names = policies.map((list) => list.map(({ path }) => path));
      append(alike, namesResources ? address : JSON.stringify([address.endsWith(BELOW), names]), address);
    }
    return [...alike.values()].flatMap((addresses): ComparedScope[] => {
      const [address = ''] = addresses;
      const top = address.endsWith(BELOW) ? parentOf(address) : address;
      const at = addresses.map((each) => shortAddress(each, this.home));
      const nested = all.filter((each) => each.startsWith(`${top}/`) && each !== top + BELOW);
      const place = { scope: { address }, at, nested };
      const governing = this.layouts.map((layout) => layout.governing(address));
      const rules = governing.map(({ linked, site, inherited }) => ({
        clauses: [
          ...linked.flatMap((policy) => this.#clausesOf(policy)),
          ...site.flatMap((policy) => this.#clausesOf(policy)).map(fromAbove),
        ],
        inherited: inherited.flatMap((policy) => this.#clausesOf(policy)),
      }));
      const links = governing.map(({ linked, inherited }) => ({
        clauses: linked.flatMap((policy) => this.#relinking(policy)),
        inherited: inherited.flatMap((policy) => this.#relinking(policy)),
      }));
      return [
        { ...place, list: 'rules', sides: rules },
        { ...place, list: 'selfRules', sides: links, attributes: ['acpi'] },
      ];
    });
  }

  /** The self rules that permit changing the `acpi` of what the policy governs. */
  #relinking({ path, pvs = [] }: DeclaredPolicy): Clause[] {
    return clausesOf(path, pvs, this.home)
      .filter(({ rule }) => rule.operations & Privilege.update && (rule.attributes?.includes('acpi') ?? true))
      .map((clause) => ({
        ...clause,
        rule: { ...clause.rule, operations: Privilege.update, attributes: undefined },
      }));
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

/** Only `pchr` tells a site rule from another. */
function fromAbove(clause: Clause): Clause {
  return clause.terms.pchr ? { ...clause, inherited: true } : clause;
}
