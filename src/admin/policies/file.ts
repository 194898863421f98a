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
import { isFields, type Value } from '../../util/value.js';
import type { DeclaredPolicy } from '../../policy/layout.js';
import { readResourceAddress, readResourcePattern } from '../../policy/resource-patterns.js';

/** A policy from the file, with its rules converted to the standard's short names. */
export type WantedPolicy = { name: string; parent?: string; pv: Value[]; pvs?: Value[]; attachTo: string[] };

export interface PolicyFile {
  readonly policies: WantedPolicy[];
  /** The same, as the diff and the test cases take them. */
  readonly declared: DeclaredPolicy[];
  readonly warnings: { readonly path: PathStep[]; readonly text: string }[];
}

const readName = matching(/^[\w.~-]+$/, 'a name of letters, digits and - . _ ~');

/** A gateway with a heap of 64 MB can still apply this many. */
const MAX_RULES = 10_000;

/** Throws a `ValidationError`. The file may hold `rulesPerPolicy` rules, if that is over its usual limit. */
export function readPolicyFile(value: Value, home: CseIdentity, now: number, rulesPerPolicy = 0): PolicyFile {
  const file = strictMap(value, ['policies']);
  checkRuleCount(file.policies, Math.max(MAX_RULES, rulesPerPolicy));
  const readAttachment = (address: Value): string =>
    checked(address, (text) => readResourcePattern(text, home));
  const readRules = eachOf((words) => parseReadableRule(words, home));
  const readPolicy = (item: Value): WantedPolicy => {
    const fields = strictMap(item, ['name', 'parent', 'rules', 'selfRules', 'attachTo']);
    const pvs = optional(fields, 'selfRules', readRules);
    if (pvs?.length === 0)
      throw new ValidationError('needs a rule; leave it out for the admin alone', ['selfRules']);
    return {
      name: required(fields, 'name', (name) =>
        readName(Number.isInteger(name) ? JSON.stringify(name) : name),
      ),
      parent: optional(fields, 'parent', (parent) =>
        checked(parent, (text) => readResourceAddress(text, home)),
      ),
      pv: required(fields, 'rules', readRules),
      pvs,
      attachTo:
        optional(fields, 'attachTo', (to) => eachOf(readAttachment)(typeof to === 'string' ? [to] : to)) ??
        [],
    };
  };
  const policies = required(file, 'policies', eachOf(readPolicy));
  const declared = policies.map((policy) => ({ ...policy, path: pathOfPolicy(policy, home) }));
  const paths = new Set<string>();
  for (const [index, { path }] of declared.entries()) {
    if (paths.size === paths.add(readResourceAddress(path, home)).size)
      throw new ValidationError(`${path} is in the file twice`, ['policies', index, 'name']);
  }
  const warningsOf = (rules: Value[], ...path: PathStep[]): PolicyFile['warnings'] =>
    rules.flatMap((rule, index) =>
      ruleWarnings(rule, home, now).map((text) => ({ path: ['policies', ...path, index], text })),
    );
  return {
    policies,
    declared,
    warnings: policies.flatMap(({ pv, pvs = [] }, index) => [
      ...warningsOf(pv, index, 'rules'),
      ...warningsOf(pvs, index, 'selfRules'),
    ]),
  };
}

export function pathOfPolicy({ parent, name }: WantedPolicy, home: CseIdentity): string {
  return `${parent?.replace(/\/$/, '') ?? home.name}/${name}`;
}

/** The address as written, less a slash at its end. */
function checked(value: Value | undefined, read: (address: string) => string): string {
  const address = nonEmptyText(value).replace(/(?<=.)\/$/, '');
  read(address);
  return address;
}

/** Comes before the rules are read, which is what takes time and memory. */
function checkRuleCount(policies: Value | undefined, limit: number): void {
  const lists = (Array.isArray(policies) ? policies : []).flatMap((policy) =>
    isFields(policy) ? [policy.rules, policy.selfRules] : [],
  );
  const count = lists.reduce<number>((sum, rules) => sum + (Array.isArray(rules) ? rules.length : 0), 0);
  if (count > limit)
    throw new ValidationError(`${count} rules are over the limit of ${limit} for one file; split it`);
}
