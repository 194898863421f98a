import type { CseIdentity } from '../protocol/identifiers.js';
import { eachOf, optional, strictMap, ValidationError, within } from '../util/validate.js';
import type { Value } from '../util/value.js';
import { CompiledRuleSet } from './flat/rule-set.js';
import { writeRuleSet } from './flat/write-rule-set.js';
import { type AccessControlRule, readRule } from './rule.js';

export type { CompiledRuleSet };

export interface CompileOptions {
  /** What messages call the set, such as `pv`. */
  readonly label?: string;
  readonly maxRules?: number;
}

/** Compiles `{acr: […]}` into the flat form. Throws a 4000 that names the rule and the member at fault. */
export function compilePolicy(
  privileges: Value | undefined,
  home: CseIdentity,
  options: CompileOptions = {},
): CompiledRuleSet {
  const { label, maxRules = Infinity } = options;
  const read = (): AccessControlRule[] => readRules(privileges, home, maxRules);
  return new CompiledRuleSet(writeRuleSet(label === undefined ? read() : within(label, read), home));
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
