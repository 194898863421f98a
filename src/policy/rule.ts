// One access-control rule (TS-0003 clause 7.1.3), read once into the form in which it is checked.
import type { Home } from '../protocol/identifiers.js';
import type { Value } from '../protocol/value.js';
import { AUTHENTICATED } from './conditions/authentication.js';
import type { Condition } from './conditions/condition.js';
import { Criterion } from './conditions/criterion.js';
import { readObjectDetails } from './conditions/object-details.js';
import { Peers } from './conditions/peers.js';
import { readRegion } from './conditions/regions.js';
import { readChildTypes, Resources } from './conditions/scopes.js';
import { Times } from './conditions/times.js';
import { Users } from './conditions/users.js';
import { joined, NONE, present } from './lists.js';
import { ALL_OPERATIONS } from './model.js';
import { type Originator, readOriginator } from './originators.js';
import {
  integerIn,
  listOf,
  optional,
  readAttributeName,
  readFields,
  readFlag,
  readText,
  required,
} from './reading.js';

export interface Rule {
  /** Its place in `acr`. */
  readonly position: number;
  /** One must name the originator. */
  readonly originators: readonly Originator[];
  readonly operations: number;
  /** All must hold. */
  readonly conditions: readonly Condition[];
  /** One must match, if there are any. */
  readonly contexts: readonly Context[];
  /** Undefined for all. */
  readonly attributes: readonly string[] | undefined;
}

export interface Context {
  /** All must hold. */
  readonly conditions: readonly Condition[];
  /** How many grants it was written with. */
  readonly limit: number | undefined;
}

const RULE_MEMBERS = ['acor', 'acop', 'acco', 'acaf', 'acod', 'aca', 'acre', 'pchr'];
const CONTEXT_MEMBERS = ['actw', 'acip', 'aclr', 'acui', 'acec', 'acl'];

const readOperations = integerIn(1, ALL_OPERATIONS, `a sum of operations from 1 to ${ALL_OPERATIONS}`);
const readAttributes = listOf(readAttributeName);
const readLimit = integerIn(0, Number.MAX_SAFE_INTEGER, 'a whole number, 0 or more');

export function readRule(value: Value | undefined, position: number, home: Home): Rule {
  const fields = readFields(value, RULE_MEMBERS);
  const originators = required(
    fields,
    'acor',
    listOf((item) => readOriginator(readText(item), home)),
  );
  const attributes = optional(fields, 'aca', readAttributes);
  return {
    position,
    originators: joined(originators),
    operations: required(fields, 'acop', readOperations),
    conditions: present([
      optional(fields, 'acaf', readFlag) ? AUTHENTICATED : undefined,
      optional(fields, 'acod', readObjectDetails),
      optional(fields, 'pchr', readChildTypes),
      optional(fields, 'acre', (resources) => new Resources(resources, home)),
    ]),
    contexts:
      optional(
        fields,
        'acco',
        listOf((context) => readContext(context, home)),
      ) ?? NONE,
    attributes: attributes?.includes('all') ? undefined : attributes,
  };
}

function readContext(value: Value, home: Home): Context {
  const fields = readFields(value, CONTEXT_MEMBERS);
  return {
    // The cheapest come first; a criterion reads the store.
    conditions: present([
      optional(fields, 'acip', (blocks) => new Peers(blocks)),
      optional(fields, 'actw', (windows) => new Times(windows)),
      optional(fields, 'acui', (users) => new Users(users)),
      optional(fields, 'aclr', readRegion),
      optional(fields, 'acec', (criterion) => new Criterion(criterion, home)),
    ]),
    limit: optional(fields, 'acl', readLimit),
  };
}
