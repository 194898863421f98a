// One access-control rule (TS-0003 clause 7.1.3), read once into the form in which it is checked.
import type { CseIdentity } from '../protocol/identifiers.js';
import { asString, type Fields, type Value } from '../util/value.js';
import type { Condition } from './conditions/condition.js';
import { CONTEXT_MEMBERS, type Member, RULE_MEMBERS, shortNameOf } from './members.js';
import { joined, NONE, compact } from '../util/arrays.js';
import { ALL_OPERATIONS } from './types.js';
import { type OriginatorPattern, readOriginator } from './originator-patterns.js';
import { attributeName } from '../protocol/data-types.js';
import {
  eachOf,
  nonEmptyText,
  optional,
  required,
  strictMap,
  ValidationError,
  wholeNumber,
} from '../util/validate.js';
import { readTimeZone } from './time-zone.js';

export interface AccessControlRule {
  /** Its place in `acr`. */
  readonly position: number;
  /** One must match the originator. */
  readonly originators: readonly OriginatorPattern[];
  readonly operations: number;
  /** All must hold. */
  readonly conditions: readonly Condition[];
  /** One must match, if there are any. */
  readonly contexts: readonly AccessControlContext[];
  /** The attributes that `aca` allows. Undefined for all. */
  readonly attributes: readonly string[] | undefined;
}

export interface AccessControlContext {
  /** All must hold. */
  readonly conditions: readonly Condition[];
  /** How many uses `acl` allows. */
  readonly limit: number | undefined;
}

/** Messages list the standard's members in its own order. */
const RULE_NAMES = [...new Set(['acor', 'acop', 'acco', 'acaf', 'acod', ...RULE_MEMBERS.map(shortNameOf)])];
const CONTEXT_NAMES = [...new Set(CONTEXT_MEMBERS.map(shortNameOf))];

const readRuleConditions = conditionsReader(RULE_MEMBERS);
const readContextConditions = conditionsReader(CONTEXT_MEMBERS);
const readOperations = wholeNumber(1, ALL_OPERATIONS, `a sum of operations from 1 to ${ALL_OPERATIONS}`);
const readAttributes = eachOf(attributeName);
const readLimit = wholeNumber(0, Number.MAX_SAFE_INTEGER, 'a whole number, 0 or more');

export function readRule(value: Value | undefined, position: number, home: CseIdentity): AccessControlRule {
  const fields = strictMap(value, RULE_NAMES);
  const readOriginators = eachOf((item) => readOriginator(nonEmptyText(item), home));
  const readContexts = eachOf((context) => readContext(context, home));
  const originators = required(fields, 'acor', readOriginators);
  const attributes = optional(fields, 'aca', readAttributes);
  return {
    position,
    originators: joined(originators),
    operations: required(fields, 'acop', readOperations),
    conditions: readRuleConditions(fields, home),
    contexts: optional(fields, 'acco', readContexts) ?? NONE,
    attributes: attributes?.includes('all') ? undefined : attributes,
  };
}

function readContext(value: Value, home: CseIdentity): AccessControlContext {
  const fields = strictMap(value, CONTEXT_NAMES);
  const zone = optional(fields, 'actz', readTimeZone);
  if (zone && fields.actw === undefined)
    throw new ValidationError('needs time windows to apply to', ['actz']);
  const conditions = readContextConditions(fields, home, asString(fields.actz));
  return { conditions, limit: optional(fields, 'acl', readLimit) };
}

function conditionsReader(
  members: readonly Member[],
): (fields: Fields, home: CseIdentity, zone?: string) => readonly Condition[] {
  const readers = members
    .flatMap((member) => (member[3] ? { name: shortNameOf(member), ...member[3] } : []))
    .sort((a, b) => a.cost - b.cost);
  return (fields, home, zone) =>
    compact(readers.map(({ name, read }) => optional(fields, name, (value) => read(value, home, zone))));
}
