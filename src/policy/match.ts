// Whether one rule matches. Its originators and operations are the index's business, its attributes the decision's.
import type { Condition } from './conditions/condition.js';
import type { Inquiry } from './inquiry.js';
import type { Limit } from './model.js';
import type { Rule } from './rule.js';

export interface Match {
  readonly policy: number;
  readonly rule: Rule;
  /** What relying on this rule would spend. */
  readonly limit: Limit | undefined;
}

export function matchRule(policy: number, rule: Rule, inquiry: Inquiry): Match | undefined {
  if (!allHold(rule.conditions, inquiry)) return undefined;
  if (rule.contexts.length === 0) return { policy, rule, limit: undefined };

  // A context without a limit is preferred, wherever it stands.
  let limit: Limit | undefined;
  for (const [position, context] of rule.contexts.entries()) {
    if (!allHold(context.conditions, inquiry)) continue;
    if (context.limit === undefined) return { policy, rule, limit: undefined };
    const counter = { policy, rule: rule.position, context: position };
    if (!limit && hasGrantsLeft(context.limit, counter, inquiry)) limit = counter;
  }
  return limit && { policy, rule, limit };
}

export function hasGrantsLeft(written: number, counter: Limit, { facts }: Inquiry): boolean {
  return facts.spent(counter) < written;
}

function allHold(conditions: readonly Condition[], inquiry: Inquiry): boolean {
  return conditions.every((condition) => condition.holds(inquiry));
}

export function byPosition(a: Match, b: Match): number {
  return a.policy - b.policy || a.rule.position - b.rule.position;
}
