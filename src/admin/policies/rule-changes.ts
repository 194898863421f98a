// How a list of rules differs from the one that it replaces, and which limits live on in it.
import { isDeepStrictEqual } from 'node:util';
import { mapsOf } from '../../services/delegation/rule-translation.js';
import { describeRule } from '../../policy/text/describe-rule.js';
import { parseReadableRule, toReadableRule } from '../../policy/text/rule-syntax.js';
import { absoluteId, type CseIdentity } from '../../protocol/identifiers.js';
import { type Fields, isFields, asNumber, asStrings, type Value } from '../../protocol/value.js';

export interface Use {
  readonly rule: number;
  readonly context: number;
  readonly uses: number;
}

export interface LimitChange extends Use {
  readonly limit: number;
}

/** A line for each rule that goes or comes. */
export function differences(label: string, old: Value[], fresh: Value[], home: CseIdentity): string[] {
  const missing = (sign: string, rules: Value[], others: Value[]): string[] => {
    const known = new Set(others.map((rule) => spelling(rule, home)));
    return rules
      .filter((rule) => !known.has(spelling(rule, home)))
      .map((rule) => `${sign} ${label}: ${describeRule(rule, home)}`);
  };
  const lines = [...missing('-', old, fresh), ...missing('+', fresh, old)];
  const same = lines.length > 0 || isDeepStrictEqual(old, fresh);
  return same ? lines : [`= ${label}s: the same, in another order or spelling`];
}

/**
 * Carries what has been spent over to the new rules: to the same rule wherever it now stands, or else to each
 * new or edited rule with a limit for one of the same originators. In doubt a limit stays spent.
 */
export function carried(
  spent: readonly Use[],
  old: Value[],
  fresh: Value[],
  home: CseIdentity,
): LimitChange[] {
  if (spent.length === 0) return [];
  const [oldSpellings, freshSpellings] = [old, fresh].map((rules) =>
    rules.map((rule) => spelling(rule, home)),
  );
  const heirs = new Map<string, LimitChange>();
  for (const { rule: place, context: position, uses } of spent) {
    const text = oldSpellings?.[place];
    const rank = oldSpellings?.slice(0, place).filter((each) => each === text).length ?? 0;
    const twins = [...fresh.keys()].filter((index) => freshSpellings?.[index] === text);
    const twin = twins[rank] ?? twins.at(-1);
    const originators = originatorsOf(old[place], home);
    const edited = [...fresh.keys()].filter(
      (index) =>
        !oldSpellings?.includes(freshSpellings?.[index] ?? '') &&
        originatorsOf(fresh[index], home).some((each) => originators.includes(each)),
    );
    const terms = termsOf(contextsOf(old[place])[position]);
    for (const rule of twin === undefined ? edited : [twin]) {
      const limited = [...contextsOf(fresh[rule]).entries()].filter(([, { acl }]) => acl !== undefined);
      const alike = limited.filter(([index, each]) =>
        twin === undefined ? isDeepStrictEqual(termsOf(each), terms) : index === position,
      );
      for (const [context, { acl }] of alike.length > 0 ? alike : limited) {
        const limit = asNumber(acl) ?? 0;
        const most = Math.max(uses, heirs.get(`${rule} ${context}`)?.uses ?? 0);
        if (limit > 0) heirs.set(`${rule} ${context}`, { rule, context, limit, uses: Math.min(most, limit) });
      }
    }
  }
  return [...heirs.values()];
}

/** The same text for two rules that differ only in the order of their members. */
function spelling(rule: Value, home: CseIdentity): string {
  return JSON.stringify(parseReadableRule(toReadableRule(rule, home), home));
}

function originatorsOf(rule: Value | undefined, home: CseIdentity): string[] {
  return asStrings(isFields(rule) ? rule.acor : undefined).map((each) => absoluteId(each, home) ?? each);
}

function contextsOf(rule: Value | undefined): Fields[] {
  return mapsOf(isFields(rule) ? rule.acco : undefined);
}

function termsOf(context: Fields | undefined): Fields {
  return { ...context, acl: 0 };
}
