// What one list of clauses permits that another does not.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { append } from '../../util/arrays.js';
import { matchesOriginator, type OriginatorPattern } from '../originator-patterns.js';
import type { Clause } from './clause.js';
import { AUTHENTICATION, LOCATION, STATE, USER } from './context-dimensions.js';
import { evaluationOf } from './example.js';
import { NETWORK } from './network-dimension.js';
import { OriginatorSamples } from './originator-samples.js';
import { ClauseIndex } from './clause-index.js';
import { type Finding, Search, type SearchSpace } from './search.js';
import { ATTRIBUTES, type Scope, targetDimension } from './target-dimensions.js';
import type { TimeSearch } from './time-search.js';

export interface Gain extends Finding {
  readonly clause: Clause;
  /** The entry of `acor`, as written. */
  readonly originator: string;
}

export interface RuleSetComparison {
  readonly scope: Scope;
  readonly home: CseIdentity;
  readonly time: TimeSearch;
}

/** The clauses that govern a scope. */
export interface Side {
  readonly clauses: readonly Clause[];
  /** Those that govern it only if it inherits them. */
  readonly inherited: readonly Clause[];
}

const SPENT = 'the limits that also permit this are used up';
const INHERITS = 'the resource inherits the policies above it';
const INHERITS_NOT = 'the resource does not inherit the policies above it';

/** One gain for each clause, originator entry and operation of `side` that permits a request which `other` refuses. */
export function findGains(side: Side, other: Side, comparison: RuleSetComparison): Gain[] {
  const finder = new GainFinder(other, comparison);
  // Clauses that have not changed go first, so that each keeps its own limit.
  const [own = [], inherited = []] = [side.clauses, side.inherited].map((clauses) =>
    clauses.filter((clause) => !finder.takeTwinOf(clause, clauses === side.inherited)),
  );
  return [
    ...own.flatMap((clause) => finder.gainsOf(clause, false)),
    ...inherited.flatMap((clause) => finder.gainsOf(clause, true).map((gain) => assuming(gain, INHERITS))),
  ];
}

class GainFinder {
  readonly #rivals: ClauseIndex;
  readonly #inherited: ReadonlySet<Clause>;
  readonly #byKey = new Map<string, Clause[]>();
  /** How many uses of each limited rival no clause of this side stands in for yet. */
  readonly #usesLeft = new Map<Clause, number>();
  readonly #originators: OriginatorSamples;
  readonly #space: SearchSpace;

  constructor({ clauses, inherited }: Side, { scope, home, time }: RuleSetComparison) {
    const rivals = [...clauses, ...inherited];
    this.#rivals = new ClauseIndex(rivals, home);
    this.#inherited = new Set(inherited);
    for (const rival of rivals) {
      append(this.#byKey, rival.key, rival);
      if (rival.limit !== undefined) this.#usesLeft.set(rival, rival.limit);
    }
    this.#originators = new OriginatorSamples(this.#rivals, home);
    const target = targetDimension(scope, home);
    const dimensions = [
      AUTHENTICATION,
      NETWORK,
      USER,
      LOCATION,
      STATE,
      'operation',
      target,
      ATTRIBUTES,
    ] as const;
    const contested = dimensions.flatMap((each) =>
      each !== 'operation' && rivals.some((rival) => each.isUsedBy(rival)) ? each : [],
    );
    this.#space = { dimensions, contested: new Set(contested), time, home };
  }

  takeTwinOf(clause: Clause, isInherited: boolean): boolean {
    const twins = this.#byKey.get(clause.key) ?? [];
    return twins.some(
      (twin) =>
        (isInherited || !this.#inherited.has(twin)) &&
        (!twin.terms.pchr || !twin.inherited || clause.inherited) &&
        this.#takeUses(twin, clause),
    );
  }

  gainsOf(clause: Clause, isInherited: boolean): Gain[] {
    const entries = new Map<string, OriginatorPattern[]>();
    for (const entry of clause.rule.originators) append(entries, entry.written, entry);
    const isSure = (rival: Clause): boolean => isInherited || !this.#inherited.has(rival);
    const isLasting = (rival: Clause): boolean => isSure(rival) && rival.limit === undefined;
    const find = (open: Map<string, number>, counts?: (rival: Clause) => boolean): Gain[] =>
      [...entries].flatMap(([originator, patterns]) => {
        const operations = open.get(originator) ?? clause.rule.operations;
        const search = this.#search(clause, patterns, operations, counts);
        open.set(originator, search.open);
        return search.findings.map((finding) => ({ ...finding, clause, originator }));
      });

    // Each further pass looks only at the operations that the earlier ones found nothing for.
    const open = new Map<string, number>();
    const gains = find(open);
    if (this.#inherited.size > 0)
      gains.push(...find(open, isSure).map((gain) => assuming(gain, INHERITS_NOT)));
    if (this.#usesLeft.size === 0) return gains;
    const beyondLimits = find(new Map(open), isLasting);
    const [first] = beyondLimits;
    const standsIn =
      first !== undefined &&
      this.#rivals
        .naming(first.example)
        .some(
          (limited) =>
            isSure(limited) &&
            this.#hasUses(limited, clause) &&
            find(new Map(open), (rival) => rival === limited || isLasting(rival)).length === 0 &&
            this.#takeUses(limited, clause),
        );
    return standsIn ? gains : [...gains, ...beyondLimits.map((gain) => assuming(gain, SPENT))];
  }

  #search(
    clause: Clause,
    patterns: readonly OriginatorPattern[],
    operations: number,
    counts?: (rival: Clause) => boolean,
  ): Search {
    const search = new Search(clause, operations, this.#space);
    for (const pattern of patterns) {
      for (const sample of this.#originators.of(pattern)) {
        if (search.open === 0) return search;
        const { request, facts } = evaluationOf(sample, this.#space.home);
        if (!matchesOriginator(pattern, request, facts)) continue;
        const rivals = this.#rivals.naming(sample);
        search.from(sample, counts ? rivals.filter(counts) : rivals);
      }
    }
    return search;
  }

  #hasUses(rival: Clause, { limit = Infinity }: Clause): boolean {
    return (this.#usesLeft.get(rival) ?? 0) >= limit;
  }

  /** A limited rival stands in for clauses only while their limits add up to no more than its own. */
  #takeUses(rival: Clause, clause: Clause): boolean {
    if (rival.limit === undefined) return true;
    if (!this.#hasUses(rival, clause)) return false;
    this.#usesLeft.set(rival, (this.#usesLeft.get(rival) ?? 0) - (clause.limit ?? 0));
    return true;
  }
}

function assuming(gain: Gain, assumption: string): Gain {
  return { ...gain, assumptions: [...gain.assumptions, assumption] };
}
