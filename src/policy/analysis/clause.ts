// A rule with one of its contexts. A list of rules permits a request if every condition of one clause holds.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { type Fields, isFields, type Value } from '../../util/value.js';
import type { Condition } from '../conditions/condition.js';
import { type AccessControlRule, readRule } from '../rule.js';

/** Every clause has all the members, which keeps the search's look-ups fast. */
const NO_TERMS = {
  acaf: undefined,
  acod: undefined,
  pchr: undefined,
  acre: undefined,
  acip: undefined,
  actw: undefined,
  acui: undefined,
  aclr: undefined,
  acec: undefined,
};
type Member = keyof typeof NO_TERMS;

export interface Term {
  readonly condition: Condition;
  /** The member as the rule has it, in short form. */
  readonly value: Value | undefined;
  /** The same for two terms that are written alike. */
  readonly key: string;
}

export interface Clause {
  /** The path of the policy that holds it. */
  readonly policy: string;
  readonly rule: AccessControlRule;
  /** Its place in `acco`, if the rule has contexts. */
  readonly context: number | undefined;
  /** By the short name of the member. */
  readonly terms: Readonly<Record<Member, Term | undefined>>;
  readonly limit: number | undefined;
  /** Set where it is a site rule. */
  readonly inherited?: true;
  /** The same for two clauses that are written alike. */
  readonly key: string;
}

/** Leaves out contexts with a limit of 0, which permit nothing. Throws a 4000 for an invalid rule. */
export function clausesOf(policy: string, rules: readonly Value[], home: CseIdentity): Clause[] {
  return rules.flatMap((value, position) => {
    const rule = readRule(value, position, home);
    const fields = membersOf(value);
    const clauseOf = (context: number | undefined, own: Record<string, Term>, limit?: number): Clause => {
      const terms = { ...NO_TERMS, ...termsOf(rule.conditions, fields), ...own };
      const keys = Object.values<Term | undefined>(terms).map((term) => term?.key);
      const key = JSON.stringify([fields.acor, rule.operations, rule.attributes, limit, keys]);
      return { policy, rule, context, terms, limit, key };
    };
    if (rule.contexts.length === 0) return [clauseOf(undefined, {})];
    return rule.contexts.flatMap(({ conditions, limit }, context) => {
      const written = membersOf(itemsOf(fields.acco)[context]);
      return limit === 0 ? [] : [clauseOf(context, termsOf(conditions, written), limit)];
    });
  });
}

function termsOf(conditions: readonly Condition[], fields: Fields): Record<string, Term> {
  return Object.fromEntries(
    conditions.map((condition) => {
      // A member that no dimension looks at would hide gains.
      if (!(condition.member in NO_TERMS)) throw new Error(`the analysis does not know ${condition.member}`);
      const value = fields[condition.member];
      const key = JSON.stringify(condition.member === 'actw' ? [value, fields.actz] : value);
      return [condition.member, { condition, value, key }];
    }),
  );
}

export function membersOf(value: Value | undefined): Fields {
  return isFields(value) ? value : {};
}

export function itemsOf(value: Value | undefined): Value[] {
  return Array.isArray(value) ? value : [];
}
