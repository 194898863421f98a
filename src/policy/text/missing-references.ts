// Warns of a group, a resource or an attribute that a rule names and that does not exist.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { asStrings, isFields, quote, type Value } from '../../util/value.js';
import { EvalCriteriaCondition } from '../conditions/eval-criteria.js';
import { BELOW, parentOf } from '../resource-patterns.js';
import { readRule } from '../rule.js';

/** Each returns true only for what is known to be missing. Addresses are as the rule writes them. */
export interface KnownGaps {
  lacksGroup(address: string): boolean;
  lacksResource(address: string): boolean;
  lacksAttributeAt(address: string, name: string): boolean;
  /** Whether no type of resource has it. */
  lacksAttribute(name: string): boolean;
}

/** For a valid rule in short form. */
export function missingReferences(value: Value, home: CseIdentity, gaps: KnownGaps): string[] {
  const { originators, contexts, attributes = [] } = readRule(value, 0, home);
  const criteria = contexts.flatMap(({ conditions }) =>
    conditions.filter((each) => each instanceof EvalCriteriaCondition),
  );
  const scopes = asStrings(isFields(value) ? value.acre : undefined);
  const warnings = [
    ...originators
      .filter(({ kind, text }) => kind === 'group' && gaps.lacksGroup(text))
      .map(
        ({ text }) =>
          `there is no group ${quote(text)}${/^[\w.~-]+$/.test(text) ? '; an AE-ID starts with C or S' : ''}`,
      ),
    ...[
      ...scopes.map((text) => (text.endsWith(BELOW) ? parentOf(text) : text)),
      ...criteria.map(({ resource }) => resource),
    ]
      .filter((address) => gaps.lacksResource(address))
      .map((address) => `there is no resource ${quote(address)}`),
    ...criteria
      .filter(({ resource, attribute }) => gaps.lacksAttributeAt(resource, attribute))
      .map(({ resource, attribute }) => `${quote(resource)} has no attribute ${quote(attribute)}`),
    ...attributes
      .filter((name) => gaps.lacksAttribute(name))
      .map((name) => `no type of resource has the attribute ${quote(name)}; use short names such as lbl`),
  ];
  return [...new Set(warnings)];
}
