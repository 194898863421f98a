// A policy file: policies with their rules in words.
import { ruleWarnings } from '../../policy/text/lint-rules.js';
import { parseReadableRule } from '../../policy/text/rule-syntax.js';
import {
  listOf,
  ValidationError,
  optional,
  readFields,
  readText,
  required,
  type PathStep,
  textLike,
} from '../../policy/reading.js';
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Value } from '../../protocol/value.js';

/** With its rules in short form. */
export type WantedPolicy = {
  name: string;
  parent?: string;
  pv: Value[];
  pvs?: Value[];
  attachTo: string[];
};

export interface PolicyFile {
  readonly policies: WantedPolicy[];
  readonly warnings: { readonly path: PathStep[]; readonly text: string }[];
}

const readName = textLike(/^[\w.~-]+$/, 'a name of letters, digits and - . _ ~');

/** Throws `Malformed`. */
export function readPolicyFile(value: Value, home: CseIdentity, now: number): PolicyFile {
  const readRules = listOf((words) => parseReadableRule(words, home));
  const readPolicy = (item: Value): WantedPolicy => {
    const fields = readFields(item, ['name', 'parent', 'rules', 'selfRules', 'attachTo']);
    const pvs = optional(fields, 'selfRules', readRules);
    if (pvs?.length === 0)
      throw new ValidationError('needs a rule; leave it out for the admin alone', ['selfRules']);
    return {
      name: required(fields, 'name', readName),
      parent: optional(fields, 'parent', readText),
      pv: required(fields, 'rules', readRules),
      pvs,
      attachTo:
        optional(fields, 'attachTo', (to) => listOf(readText)(typeof to === 'string' ? [to] : to)) ?? [],
    };
  };
  const policies = required(readFields(value, ['policies']), 'policies', listOf(readPolicy));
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
