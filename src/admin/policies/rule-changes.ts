// Compares a list of rules with its replacement, and carries consumed access limits over.
import { isDeepStrictEqual } from 'node:util';
import { mapsOf } from '../../authorization/rule-translation.js';
import { describeRule } from '../../policy/text/describe-rule.js';
import { parseReadableRule, toReadableRule } from '../../policy/text/rule-syntax.js';
import { absoluteId, type CseIdentity } from '../../protocol/identifiers.js';
import { asNumber, asStrings, type Fields, isFields, type Value } from '../../util/value.js';

export interface Use {
  readonly rule: number;
  readonly context: number;
  readonly uses: number;
}

export interface LimitChange extends Use {
  readonly limit: number;
}

/** One line for each rule that is removed or added. */
export function differences(label: string, old: Value[], updated: Value[], home: CseIdentity): string[] {
  const missing = (sign: string, rules: Value[], others: Value[]): string[] => {
    const known = new Set(others.map((rule) => canonicalForm(rule, home)));
    return rules
      .filter((rule) => !known.has(canonicalForm(rule, home)))
      .map((rule) => `${sign} ${label}: ${describeRule(rule, home)}`);
  };
  const lines = [...missing('-', old, updated), ...missing('+', updated, old)];
  const same = lines.length > 0 || isDeepStrictEqual(old, updated);
  return same ? lines : [`= ${label}s: the same, in another order or spelling`];
}

/**
 * Carries consumed uses over to the same rule at its new position, or else to each new or edited rule with a limit for
 * one of the same originators. When in doubt, uses stay consumed.
 */
export function carryOverUses(
  spent: readonly Use[],
  old: Value[],
  updated: Value[],
  home: CseIdentity,
): LimitChange[] {
  if (spent.length === 0) return [];
  const [oldForms, newForms] = [old, updated].map((rules) => rules.map((rule) => canonicalForm(rule, home)));
  const carried = new Map<string, LimitChange>();
  for (const { rule: oldIndex, context: position, uses } of spent) {
    const text = oldForms?.[oldIndex];
    const rank = oldForms?.slice(0, oldIndex).filter((each) => each === text).length ?? 0;
    const identical = [...updated.keys()].filter((index) => newForms?.[index] === text);
    const sameRule = identical[rank] ?? identical.at(-1);
    const originators = originatorsOf(old[oldIndex], home);
    const edited = [...updated.keys()].filter(
      (index) =>
        !oldForms?.includes(newForms?.[index] ?? '') &&
        originatorsOf(updated[index], home).some((each) => originators.includes(each)),
    );
    const conditions = withoutLimit(contextsOf(old[oldIndex])[position]);
    for (const rule of sameRule === undefined ? edited : [sameRule]) {
      const limited = [...contextsOf(updated[rule]).entries()].filter(([, { acl }]) => acl !== undefined);
      const alike = limited.filter(([index, each]) =>
        sameRule === undefined ? isDeepStrictEqual(withoutLimit(each), conditions) : index === position,
      );
      for (const [context, { acl }] of alike.length > 0 ? alike : limited) {
        const limit = asNumber(acl) ?? 0;
        const highest = Math.max(uses, carried.get(`${rule} ${context}`)?.uses ?? 0);
        if (limit > 0)
          carried.set(`${rule} ${context}`, { rule, context, limit, uses: Math.min(highest, limit) });
      }
    }
  }
  return [...carried.values()];
}

/** The same text for two rules that differ only in the order of their members. */
function canonicalForm(rule: Value, home: CseIdentity): string {
  return JSON.stringify(parseReadableRule(toReadableRule(rule, home), home));
}

function originatorsOf(rule: Value | undefined, home: CseIdentity): string[] {
  return asStrings(isFields(rule) ? rule.acor : undefined).map((each) => absoluteId(each, home) ?? each);
}

function contextsOf(rule: Value | undefined): Fields[] {
  return mapsOf(isFields(rule) ? rule.acco : undefined);
}

function withoutLimit(context: Fields | undefined): Fields {
  return { ...context, acl: 0 };
}
