// What the search needs to know of each part of a request. A rival is a clause of the other version of the policies.
import type { EvaluationContext } from '../evaluation-context.js';
import type { Clause, Term } from './clause.js';
import type { Example, Sample } from './example.js';

/** A part of a request that some members of a rule look at, and no others do. */
export interface Dimension {
  isUsedBy(clause: Clause): boolean;
  /**
   * For each value that `wanted` accepts, there must be a sample that it accepts too, and that is accepted by no
   * rival that refuses the value. Samples that `wanted` refuses do no harm. The plainest come first.
   */
  samples(wanted: Clause, rivals: readonly Clause[], example: Example): Iterable<Sample>;
  /** Leaves out rivals that accept nothing that `wanted` does. It only saves time. */
  overlapping?(wanted: Clause, rivals: readonly Clause[]): readonly Clause[];
  accepts(clause: Clause, context: EvaluationContext): boolean;
  /** Whether `rival` is sure to accept all that `wanted` does. */
  contains(rival: Clause, wanted: Clause): boolean;
}

/** The dimension of one member, but for its samples. `contains` is asked about two that are written differently. */
export function judgedBy(
  termOf: (terms: Clause['terms']) => Term | undefined,
  contains: (rival: Term, wanted: Term) => boolean = () => false,
): Omit<Dimension, 'samples'> {
  return {
    isUsedBy: ({ terms }) => termOf(terms) !== undefined,
    accepts: ({ terms }, context) => termOf(terms)?.condition.evaluate(context) ?? true,
    contains(rival, wanted) {
      const outer = termOf(rival.terms);
      const inner = termOf(wanted.terms);
      return !outer || (inner !== undefined && (contains(outer, inner) || outer.key === inner.key));
    },
  };
}
