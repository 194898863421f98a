import type { EvaluationContext } from '../evaluation-context.js';
import type { FlatWriter } from '../flat/bytes.js';

/** One compiled member of a rule or a context. It both decides and explains, so the two cannot drift apart. */
export interface Condition {
  /** Its short name. */
  readonly member: string;
  /** False for whatever cannot be evaluated. */
  evaluate(context: EvaluationContext): boolean;
  /** Writes what it has parsed into the flat form, for its member's `unpack` to read. */
  pack(out: FlatWriter): void;
  /** What it asks, as a clause: `the address is in 192.0.2.0/24`. */
  describeExpected(): string;
  /** What the request has, as a clause: `the address is 198.51.100.7`. */
  describeActual(context: EvaluationContext): string;
  /** Why no future request can satisfy it. Undefined if one can. */
  unsatisfiableReason?(context: LintContext): string | undefined;
}

export interface LintContext {
  readonly now: number;
  /** Whether Create is the rule's only operation. */
  readonly onlyCreates: boolean;
}
