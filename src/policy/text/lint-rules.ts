// Rules that are valid, and yet cannot do what their author meant.
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Value } from '../../protocol/value.js';
import type { Condition } from '../conditions/condition.js';
import { Privilege } from '../types.js';
import { type AccessControlContext, readRule, type AccessControlRule } from '../rule.js';

const READ_OR_DELETE = Privilege.retrieve | Privilege.delete;

/** Why a rule in short form, or a part of it, can match no request from `now` on. Throws if it is invalid. */
export function ruleWarnings(value: Value, home: CseIdentity, now: number): string[] {
  const rule = readRule(value, 0, home);
  const deadContexts = rule.contexts.flatMap((context, position) => {
    const [flaw] = contextFlaws(context, rule, now);
    return flaw === undefined ? [] : [{ name: `context ${position + 1}`, flaw }];
  });
  const fatal = deadContexts.length === rule.contexts.length;
  return [
    ...ruleFlaws(rule, now).map((flaw) => `the rule can never match: ${flaw}`),
    ...deadContexts.map(({ name, flaw }) =>
      fatal ? `the rule can never match: in ${name}, ${flaw}` : `${name} can never match: ${flaw}`,
    ),
    ...rule.originators
      .filter(({ kind, text }) => kind === 'group' && text.toLowerCase() === 'all')
      .map(({ text }) => `"${text}" is read as the address of a group; for anyone, write "all"`),
  ];
}

function ruleFlaws(rule: AccessControlRule, now: number): string[] {
  const flaws = flawsOf(rule.conditions, rule, now);
  if (rule.originators.length === 0) flaws.push('it lists no originator');
  if (rule.attributes?.length === 0 && (rule.operations & ~READ_OR_DELETE) === 0)
    flaws.push('it allows no attribute');
  return flaws;
}

function contextFlaws(
  { conditions, limit }: AccessControlContext,
  rule: AccessControlRule,
  now: number,
): string[] {
  return [...flawsOf(conditions, rule, now), ...(limit === 0 ? ['its limit is 0'] : [])];
}

function flawsOf(conditions: readonly Condition[], { operations }: AccessControlRule, now: number): string[] {
  return conditions.flatMap(
    (condition) =>
      condition.unsatisfiableReason?.({ now, onlyCreates: operations === Privilege.create }) ?? [],
  );
}
