// One access-control rule (TS-0003 clause 7.1.3), read once into the form in which it is checked.
import type { CseIdentity } from '../protocol/identifiers.js';
import type { Value } from '../protocol/value.js';
import { AUTHENTICATED } from './conditions/authentication.js';
import type { Condition } from './conditions/condition.js';
import { EvalCriteriaCondition } from './conditions/eval-criteria.js';
import { readObjectDetails } from './conditions/object-details.js';
import { IpAddressCondition } from './conditions/ip-addresses.js';
import { readRegion } from './conditions/location-region.js';
import { readChildTypes, ResourcesCondition } from './conditions/scopes.js';
import { TimeWindowCondition } from './conditions/time-window.js';
import { UserIdCondition } from './conditions/user-ids.js';
import { joined, NONE, compact } from '../util/arrays.js';
import { ALL_OPERATIONS } from './types.js';
import { type OriginatorPattern, readOriginator } from './originator-patterns.js';
import { attributeName } from '../protocol/data-types.js';
import { eachOf, flag, nonEmptyText, optional, required, strictMap, wholeNumber } from '../util/validate.js';

export interface AccessControlRule {
  /** Its place in `acr`. */
  readonly position: number;
  /** One must name the originator. */
  readonly originators: readonly OriginatorPattern[];
  readonly operations: number;
  /** All must hold. */
  readonly conditions: readonly Condition[];
  /** One must match, if there are any. */
  readonly contexts: readonly AccessControlContext[];
  /** Undefined for all. */
  readonly attributes: readonly string[] | undefined;
}

export interface AccessControlContext {
  /** All must hold. */
  readonly conditions: readonly Condition[];
  /** How many grants it was written with. */
  readonly limit: number | undefined;
}

const RULE_MEMBERS = ['acor', 'acop', 'acco', 'acaf', 'acod', 'aca', 'acre', 'pchr'];
const CONTEXT_MEMBERS = ['actw', 'acip', 'aclr', 'acui', 'acec', 'acl'];

const readOperations = wholeNumber(1, ALL_OPERATIONS, `a sum of operations from 1 to ${ALL_OPERATIONS}`);
const readAttributes = eachOf(attributeName);
const readLimit = wholeNumber(0, Number.MAX_SAFE_INTEGER, 'a whole number, 0 or more');

export function readRule(value: Value | undefined, position: number, home: CseIdentity): AccessControlRule {
  const fields = strictMap(value, RULE_MEMBERS);
  const originators = required(
    fields,
    'acor',
    eachOf((item) => readOriginator(nonEmptyText(item), home)),
  );
  const attributes = optional(fields, 'aca', readAttributes);
  return {
    position,
    originators: joined(originators),
    operations: required(fields, 'acop', readOperations),
    conditions: compact([
      optional(fields, 'acaf', flag) ? AUTHENTICATED : undefined,
      optional(fields, 'acod', readObjectDetails),
      optional(fields, 'pchr', readChildTypes),
      optional(fields, 'acre', (resources) => new ResourcesCondition(resources, home)),
    ]),
    contexts:
      optional(
        fields,
        'acco',
        eachOf((context) => readContext(context, home)),
      ) ?? NONE,
    attributes: attributes?.includes('all') ? undefined : attributes,
  };
}

function readContext(value: Value, home: CseIdentity): AccessControlContext {
  const fields = strictMap(value, CONTEXT_MEMBERS);
  return {
    // The cheapest come first; a criterion reads the store.
    conditions: compact([
      optional(fields, 'acip', (blocks) => new IpAddressCondition(blocks)),
      optional(fields, 'actw', (windows) => new TimeWindowCondition(windows)),
      optional(fields, 'acui', (users) => new UserIdCondition(users)),
      optional(fields, 'aclr', readRegion),
      optional(fields, 'acec', (criterion) => new EvalCriteriaCondition(criterion, home)),
    ]),
    limit: optional(fields, 'acl', readLimit),
  };
}
