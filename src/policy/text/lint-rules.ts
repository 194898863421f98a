// Warns of rules that are valid but can never match.
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Value } from '../../util/value.js';
import type { Condition } from '../conditions/condition.js';
import { Privilege } from '../types.js';
import { type AccessControlContext, readRule, type AccessControlRule } from '../rule.js';

const READ_OR_DELETE = Privilege.retrieve | Privilege.delete;

/** Why a rule in short form, or a part of it, can match no request from `now` on. Throws if it is invalid. */
export function ruleWarnings(value: Value, home: CseIdentity, now: number): string[] {
  const rule = readRule(value, 0, home);
  const unsatisfiable = rule.contexts.flatMap((context, position) => {
    const [reason] = contextProblems(context, rule, now);
    return reason === undefined ? [] : [{ name: `context ${position + 1}`, reason }];
  });
  const fatal = unsatisfiable.length === rule.contexts.length;
  return [
    ...ruleProblems(rule, now).map((reason) => `the rule can never match: ${reason}`),
    ...unsatisfiable.map(({ name, reason }) =>
      fatal ? `the rule can never match: in ${name}, ${reason}` : `${name} can never match: ${reason}`,
    ),
    ...rule.originators
      .filter(({ kind, text }) => kind === 'group' && text.toLowerCase() === 'all')
      .map(({ text }) => `"${text}" is read as the address of a group; for anyone, write "all"`),
  ];
}

function ruleProblems(rule: AccessControlRule, now: number): string[] {
  const reasons = unsatisfiableReasons(rule.conditions, rule, now);
  if (rule.originators.length === 0) reasons.push('it lists no originator');
  if (rule.attributes?.length === 0 && (rule.operations & ~READ_OR_DELETE) === 0)
    reasons.push('it allows no attribute');
  return reasons;
}

function contextProblems(
  { conditions, limit }: AccessControlContext,
  rule: AccessControlRule,
  now: number,
): string[] {
  return [...unsatisfiableReasons(conditions, rule, now), ...(limit === 0 ? ['its limit is 0'] : [])];
}

function unsatisfiableReasons(
  conditions: readonly Condition[],
  { operations }: AccessControlRule,
  now: number,
): string[] {
  const context = { now, onlyCreates: operations === Privilege.create };
  return conditions.flatMap((condition) => condition.unsatisfiableReason?.(context) ?? []);
}
