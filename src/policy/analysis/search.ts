// Looks for requests that one clause permits and none of its rivals does.
//
// It chooses a sample for each dimension in turn, and keeps the rivals that accept the choices so far. A request
// that is left with no rival is an answer. The engine's own conditions judge the samples.
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { operationNames } from '../text/format.js';
import { Privilege } from '../types.js';
import type { Clause } from './clause.js';
import { type Dimension, evaluationOf, type Example, type Sample } from './example.js';
import type { TimeSearch } from './time-search.js';

export interface Finding {
  readonly example: Example;
  readonly assumptions: readonly string[];
}

export interface SearchSpace {
  readonly dimensions: readonly Dimension[];
  /** Those that some rival looks at. In the others, any sample that the wanted clause accepts will do. */
  readonly contested: ReadonlySet<Dimension>;
  readonly time: TimeSearch;
  readonly home: CseIdentity;
}

export const OPERATION: Dimension = {
  isUsedBy: () => true,
  samples: ({ rule }) => operationNames(rule.operations).map((operation) => ({ operation })),
  accepts: ({ rule }, { privilege }) => (rule.operations & privilege) !== 0,
  // A rival that contains the wanted clause in the other dimensions strikes out its own operations.
  contains: () => true,
};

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
    const { wanted, space } = this;
    const { operation } = found.example;
    let operations = operation ? Privilege[operation] : this.open;
    const dimension = space.dimensions[depth];
    if (!dimension) {
      const time = space.time(wanted, rivals);
      if (!time) return;
      this.findings.push(extend(found, time));
      this.open &= ~operations;
      return;
    }

    const isContested = space.contested.has(dimension);
    if (isContested) operations &= ~this.#coveredOperations(depth, rivals);
    if (operations === 0) return;
    const tried = new FailedRivals();
    for (const sample of dimension.samples(wanted, isContested ? rivals : [], found.example)) {
      if (sample.operation && (Privilege[sample.operation] & operations & this.open) === 0) continue;
      const next = extend(found, sample);
      if (!isContested && !dimension.isUsedBy(wanted)) return this.#descend(depth + 1, next, rivals);
      const context = evaluationOf(next.example, space.home);
      if (!dimension.accepts(wanted, context)) continue;
      if (!isContested) return this.#descend(depth + 1, next, rivals);
      const left = this.#accepting(rivals, dimension, sample, context);
      if (dimension === OPERATION || tried.add(left)) this.#descend(depth + 1, next, left);
      if ((operations & this.open) === 0) return;
      // No other sample could shake off these.
      if (dimension !== OPERATION && left.every((rival) => dimension.contains(rival, wanted))) return;
    }
  }

  /** The operations of the rivals that accept all that the wanted clause does, from this dimension on. */
  #coveredOperations(depth: number, rivals: readonly Clause[]): number {
    const { wanted, space } = this;
    const rest = space.dimensions.slice(depth).filter((dimension) => space.contested.has(dimension));
    let covered = 0;
    for (const rival of rivals) {
      const { actw } = rival.terms;
      if (actw && actw.key !== wanted.terms.actw?.key) continue;
      if (rest.every((dimension) => dimension.contains(rival, wanted))) covered |= rival.rule.operations;
    }
    return covered;
  }

  /** The same list if all do, so that its answers can be used again. */
  #accepting(
    rivals: readonly Clause[],
    dimension: Dimension,
    sample: Sample,
    context: EvaluationContext,
  ): readonly Clause[] {
    const left = sample.approximate
      ? rivals.filter((rival) => dimension.contains(rival, this.wanted))
      : rivals.filter((rival) => dimension.accepts(rival, context));
    return left.length === rivals.length ? rivals : left;
  }
}

/** What could not be found against some rivals cannot be found against those and more. */
class FailedRivals {
  #lists: (readonly Clause[])[] = [];

  /** False if there is no need to try these. */
  add(rivals: readonly Clause[]): boolean {
    if (this.#lists.some((earlier) => isSublist(earlier, rivals))) return false;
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
  if (part.length > whole.length) return false;
  let matched = 0;
  for (const clause of whole) if (clause === part[matched]) matched++;
  return matched === part.length;
}
