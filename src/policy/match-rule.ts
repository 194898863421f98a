// Checks the conditions and contexts of one rule. The index checks its originators and operations, and decide.ts its `aca`.
import type { Condition } from './conditions/condition.js';
import type { EvaluationContext } from './evaluation-context.js';
import type { AccessLimitRef } from './types.js';
import type { AccessControlRule } from './rule.js';

/** A rule whose originators and operations the index has checked. */
export type CandidateRule = Omit<AccessControlRule, 'originators' | 'operations'>;

export interface Match {
  readonly policy: number;
  readonly rule: CandidateRule;
  /** The limit of which a use is consumed if this rule permits. */
  readonly limit: AccessLimitRef | undefined;
}

export function matchRule(
  policy: number,
  rule: CandidateRule,
  evaluation: EvaluationContext,
): Match | undefined {
  if (!allHold(rule.conditions, evaluation)) return undefined;
  if (rule.contexts.length === 0) return { policy, rule, limit: undefined };

  // A context without a limit is preferred, wherever it stands.
  let limit: AccessLimitRef | undefined;
  for (const [position, context] of rule.contexts.entries()) {
    if (!allHold(context.conditions, evaluation)) continue;
    if (context.limit === undefined) return { policy, rule, limit: undefined };
    const counter = { policy, rule: rule.position, context: position };
    if (!limit && hasUsesLeft(context.limit, counter, evaluation)) limit = counter;
  }
  return limit && { policy, rule, limit };
}

export function hasUsesLeft(limit: number, counter: AccessLimitRef, { facts }: EvaluationContext): boolean {
  return facts.spent(counter) < limit;
}

function allHold(conditions: readonly Condition[], context: EvaluationContext): boolean {
  return conditions.every((condition) => condition.evaluate(context));
}

export function byPosition(a: Match, b: Match): number {
  return a.policy - b.policy || a.rule.position - b.rule.position;
}
