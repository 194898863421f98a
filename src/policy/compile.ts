import type { CseIdentity } from '../protocol/identifiers.js';
import { isFields, type Value } from '../util/value.js';
import { EvalCriteriaCondition } from './conditions/eval-criteria.js';
import { compact } from '../util/arrays.js';
import { eachOf, optional, strictMap, ValidationError, within } from '../util/validate.js';
import { readRule, type AccessControlRule } from './rule.js';
import { indexRules, type RuleIndex } from './rule-index.js';

/** A set of rules, compiled. It never changes: the consumed uses of its limits are counted elsewhere. */
export interface CompiledRuleSet {
  readonly rules: readonly AccessControlRule[];
  readonly index: RuleIndex;
  readonly ruleCount: number;
  /** Set for site rules, which reach each target from above it, whatever else governs it. `pchr` looks at this. */
  readonly inherited?: true;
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

const BYTES_PER_VALUE = 90;
const BYTES_PER_TEXT = 125;
const BYTES_PER_PIECE = 200;
const BREAKS = /[*,/]/g;

/** Compiles `{acr: […]}`. Throws a 4000 that names the rule and the member at fault. */
export function compilePolicy(
  privileges: Value | undefined,
  home: CseIdentity,
  options: CompileOptions = {},
): CompiledRuleSet {
  const { label, maxRules = Infinity } = options;
  const read = (): AccessControlRule[] => readRules(privileges, home, maxRules);
  const rules = label === undefined ? read() : within(label, read);
  return {
    rules,
    index: indexRules(rules),
    ruleCount: rules.length,
    weight: estimateBytes(privileges),
    criteria: criteriaOf(rules),
  };
}

function readRules(privileges: Value | undefined, home: CseIdentity, maxRules: number): AccessControlRule[] {
  if (privileges === undefined) return [];
  const fields = strictMap(privileges, ['acr']);
  if (Array.isArray(fields.acr) && fields.acr.length > maxRules) {
    throw new ValidationError(`${fields.acr.length} rules are over the limit of ${maxRules}`);
  }
  const readList = eachOf((rule, position) => readRule(rule, position, home));
  return optional(fields, 'acr', readList) ?? [];
}

function criteriaOf(rules: readonly AccessControlRule[]): readonly EvalCriteriaCondition[] {
  const conditions = rules.flatMap(({ contexts }) => contexts.flatMap((context) => context.conditions));
  return compact(conditions.filter((condition) => condition instanceof EvalCriteriaCondition));
}

function estimateBytes(value: Value | undefined): number {
  // Each *, comma or / adds a piece to a compiled pattern, time window or network.
  if (typeof value === 'string')
    return BYTES_PER_TEXT + 2 * value.length + BYTES_PER_PIECE * (value.match(BREAKS)?.length ?? 0);
  let weight = BYTES_PER_VALUE;
  if (Array.isArray(value)) for (const item of value) weight += estimateBytes(item);
  else if (isFields(value)) for (const name in value) weight += estimateBytes(value[name]);
  else return 0;
  return weight;
}
