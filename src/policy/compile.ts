import type { Home } from '../protocol/identifiers.js';
import { isFields, type Value } from '../protocol/value.js';
import { Criterion } from './conditions/criterion.js';
import { present } from './lists.js';
import { listOf, Malformed, optional, readFields, within } from './reading.js';
import { readRule, type Rule } from './rule.js';
import { indexRules, type RuleIndex } from './rule-index.js';

/** A set of rules, compiled. It never changes: what is spent of its limits is kept outside. */
export interface Policy {
  readonly rules: readonly Rule[];
  readonly index: RuleIndex;
  readonly ruleCount: number;
  /** Roughly the bytes that it holds. */
  readonly weight: number;
  /** The `sri` and `sbjt` of each `acec`, as written. */
  readonly criteria: readonly { readonly resource: string; readonly attribute: string }[];
}

export interface CompileOptions {
  /** What messages call the set, such as `pv`. */
  readonly label?: string;
  readonly maxRules?: number;
}

const BYTES_PER_VALUE = 100;

/** Compiles `{acr: […]}`. Throws a 4000 that names the rule and the member at fault. */
export function compilePolicy(
  privileges: Value | undefined,
  home: Home,
  options: CompileOptions = {},
): Policy {
  const { label, maxRules = Infinity } = options;
  const read = (): Rule[] => readRules(privileges, home, maxRules);
  const rules = label === undefined ? read() : within(label, read);
  const contexts = rules.flatMap((rule) => rule.contexts);
  const criteria = contexts.flatMap(({ conditions }) =>
    conditions.filter((condition) => condition instanceof Criterion),
  );
  return {
    rules,
    index: indexRules(rules),
    ruleCount: rules.length,
    weight: weigh(privileges),
    criteria: present(criteria),
  };
}

function readRules(privileges: Value | undefined, home: Home, maxRules: number): Rule[] {
  if (privileges === undefined) return [];
  const fields = readFields(privileges, ['acr']);
  if (Array.isArray(fields.acr) && fields.acr.length > maxRules) {
    throw new Malformed(`${fields.acr.length} rules are over the limit of ${maxRules}`);
  }
  return (
    optional(
      fields,
      'acr',
      listOf((rule, position) => readRule(rule, position, home)),
    ) ?? []
  );
}

function weigh(value: Value | undefined): number {
  // Patterns and time windows are held in pieces.
  if (typeof value === 'string') return 2 * value.length + BYTES_PER_VALUE * (1 + value.split(/[*,]/).length);
  const members = isFields(value) ? Object.values(value) : value;
  if (!Array.isArray(members)) return 0;
  return members.reduce((sum: number, member) => sum + weigh(member), BYTES_PER_VALUE);
}
