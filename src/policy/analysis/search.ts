// Looks for requests that one clause permits and none of its rivals does. The rivals are the clauses of the other
// version of the policies.
//
// It chooses a sample for each dimension in turn, and keeps the rivals that accept the choices so far. A request
// that is left with no rival is an answer. The engine's own conditions judge the samples.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { operationNames } from '../text/format.js';
import { ALL_OPERATIONS, Privilege } from '../types.js';
import type { Clause } from './clause.js';
import type { Dimension } from './dimension.js';
import { evaluationOf, type Example, type Sample } from './example.js';
import type { TimeSearch } from './time-search.js';

export interface Finding {
  readonly example: Example;
  readonly assumptions: readonly string[];
}

export interface SearchSpace {
  /** The operation is chosen after those that are the same for every operation, and the time last. */
  readonly dimensions: readonly (Dimension | 'operation')[];
  /** Those that some rival looks at. In the others, any sample that the wanted clause accepts will do. */
  readonly contested: ReadonlySet<Dimension>;
  readonly time: TimeSearch;
  readonly home: CseIdentity;
}

/** One search finds at most one request for each operation. */
export class Search {
  readonly findings: Finding[] = [];
  readonly #tried = new FailedRivals();

  constructor(
    private readonly wanted: Clause,
    /** The operations that have no finding yet, as in `acop`. */
    public open: number,
    private readonly space: SearchSpace,
  ) {}

  /** `rivals` are those that name the originator in `sample`. */
  from(sample: Sample, rivals: readonly Clause[]): void {
    if (this.#tried.add(rivals)) this.#descend(0, extend({ example: {}, assumptions: [] }, sample), rivals);
  }

  #descend(depth: number, found: Finding, rivals: readonly Clause[]): void {
    const dimension = this.space.dimensions[depth];
    if (dimension === undefined) this.#chooseTime(found, rivals);
    else if (dimension === 'operation') this.#chooseOperation(depth, found, rivals);
    else if (this.space.contested.has(dimension)) this.#chooseSample(dimension, depth, found, rivals);
    else this.#takeFirstSample(dimension, depth, found, rivals);
  }

  #takeFirstSample(dimension: Dimension, depth: number, found: Finding, rivals: readonly Clause[]): void {
    const { wanted, space } = this;
    for (const sample of dimension.samples(wanted, [], found.example)) {
      const next = extend(found, sample);
      if (!dimension.isUsedBy(wanted) || dimension.accepts(wanted, evaluationOf(next.example, space.home)))
        return this.#descend(depth + 1, next, rivals);
    }
  }

  #chooseSample(dimension: Dimension, depth: number, found: Finding, all: readonly Clause[]): void {
    const { wanted, space } = this;
    const { operation } = found.example;
    const rivals = dimension.overlapping?.(wanted, all) ?? all;
    const operations =
      (operation ? Privilege[operation] : this.open) & ~this.#coveredOperations(depth, rivals);
    if (operations === 0) return;
    const tried = new FailedRivals();
    for (const sample of dimension.samples(wanted, rivals, found.example)) {
      const next = extend(found, sample);
      const context = evaluationOf(next.example, space.home);
      if (!dimension.accepts(wanted, context)) continue;
      const left = sample.approximate
        ? sublist(rivals, (rival) => dimension.contains(rival, wanted))
        : sublist(rivals, (rival) => dimension.accepts(rival, context));
      if (tried.add(left)) this.#descend(depth + 1, next, left);
      // A rival that accepts all that the wanted clause does would accept every other sample too.
      if ((operations & this.open) === 0 || left.every((rival) => dimension.contains(rival, wanted))) return;
    }
  }

  #chooseOperation(depth: number, found: Finding, rivals: readonly Clause[]): void {
    const { wanted, space } = this;
    const isUsed = (dimension: Dimension): boolean =>
      space.contested.has(dimension) || dimension.isUsedBy(wanted);
    // If only the time is left to choose, what fails for one operation fails for the others.
    const failed = this.#dimensionsFrom(depth).some(isUsed) ? undefined : new FailedRivals();
    let common = ALL_OPERATIONS;
    for (const { rule } of rivals) common &= rule.operations;
    for (const operation of operationNames(this.open)) {
      const bit = Privilege[operation];
      const left = common & bit ? rivals : rivals.filter(({ rule }) => rule.operations & bit);
      if (failed?.has(left)) continue;
      this.#descend(depth + 1, extend(found, { operation }), left);
      if (this.open & bit) failed?.add(left);
    }
  }

  #chooseTime(found: Finding, rivals: readonly Clause[]): void {
    const time = this.space.time(this.wanted, rivals);
    if (!time || !found.example.operation) return;
    this.findings.push(extend(found, time));
    this.open &= ~Privilege[found.example.operation];
  }

  /** The operations of the rivals that accept all that the wanted clause does, from this dimension on. */
  #coveredOperations(depth: number, rivals: readonly Clause[]): number {
    const { wanted, space } = this;
    const rest = this.#dimensionsFrom(depth).filter((dimension) => space.contested.has(dimension));
    let covered = 0;
    for (const rival of rivals) {
      const { actw } = rival.terms;
      if (actw && actw.key !== wanted.terms.actw?.key) continue;
      if (rest.every((dimension) => dimension.contains(rival, wanted))) covered |= rival.rule.operations;
    }
    return covered;
  }

  #dimensionsFrom(depth: number): Dimension[] {
    return this.space.dimensions.slice(depth).filter((dimension) => dimension !== 'operation');
  }
}

/** The same list if nothing is left out, so that what is known of it can be used again. */
function sublist(clauses: readonly Clause[], keeps: (clause: Clause) => boolean): readonly Clause[] {
  const kept = clauses.filter(keeps);
  return kept.length === clauses.length ? clauses : kept;
}

/** What could not be found against some rivals cannot be found against those and more. */
class FailedRivals {
  #lists: (readonly Clause[])[] = [];

  has(rivals: readonly Clause[]): boolean {
    return this.#lists.some((earlier) => isSublist(earlier, rivals));
  }

  /** False if there is no need to try these. */
  add(rivals: readonly Clause[]): boolean {
    if (this.has(rivals)) return false;
    this.#lists = [rivals, ...this.#lists.filter((earlier) => !isSublist(rivals, earlier))];
    return true;
  }
}

function extend(found: Finding, sample: Sample): Finding {
  if (Object.keys(sample).length === 0) return found;
  const { example, assumptions } = found;
  return {
    example: Object.assign({}, example, sample),
    assumptions: sample.assumption === undefined ? assumptions : [...assumptions, sample.assumption],
  };
}

/** Both lists keep the order of the one that they were filtered from. */
function isSublist(part: readonly Clause[], whole: readonly Clause[]): boolean {
  if (part === whole || part.length > whole.length) return part === whole;
  let matched = 0;
  for (const clause of whole) if (clause === part[matched]) matched++;
  return matched === part.length;
}
