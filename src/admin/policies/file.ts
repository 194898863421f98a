// Reads a policy file, whose rules are in the readable syntax.
import { ruleWarnings } from '../../policy/text/lint-rules.js';
import { parseReadableRule } from '../../policy/text/rule-syntax.js';
import {
  eachOf,
  matching,
  nonEmptyText,
  optional,
  type PathStep,
  required,
  strictMap,
  ValidationError,
} from '../../util/validate.js';
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Value } from '../../protocol/value.js';

/** A policy from the file, with its rules converted to the standard's short names. */
export type WantedPolicy = { name: string; parent?: string; pv: Value[]; pvs?: Value[]; attachTo: string[] };

export interface PolicyFile {
  readonly policies: WantedPolicy[];
  readonly warnings: { readonly path: PathStep[]; readonly text: string }[];
}

const readName = matching(/^[\w.~-]+$/, 'a name of letters, digits and - . _ ~');

/** Throws a `ValidationError`. */
export function readPolicyFile(value: Value, home: CseIdentity, now: number): PolicyFile {
  const readRules = eachOf((words) => parseReadableRule(words, home));
  const readPolicy = (item: Value): WantedPolicy => {
    const fields = strictMap(item, ['name', 'parent', 'rules', 'selfRules', 'attachTo']);
    const pvs = optional(fields, 'selfRules', readRules);
    if (pvs?.length === 0)
      throw new ValidationError('needs a rule; leave it out for the admin alone', ['selfRules']);
    return {
      name: required(fields, 'name', readName),
      parent: optional(fields, 'parent', nonEmptyText),
      pv: required(fields, 'rules', readRules),
      pvs,
      attachTo:
        optional(fields, 'attachTo', (to) => eachOf(nonEmptyText)(typeof to === 'string' ? [to] : to)) ?? [],
    };
  };
  const policies = required(strictMap(value, ['policies']), 'policies', eachOf(readPolicy));
  const warningsOf = (rules: Value[], ...path: PathStep[]): PolicyFile['warnings'] =>
    rules.flatMap((rule, index) =>
      ruleWarnings(rule, home, now).map((text) => ({ path: ['policies', ...path, index], text })),
    );
  return {
    policies,
    warnings: policies.flatMap(({ pv, pvs = [] }, index) => [
      ...warningsOf(pv, index, 'rules'),
      ...warningsOf(pvs, index, 'selfRules'),
    ]),
  };
}
