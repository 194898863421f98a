// Every member of a rule and of a context. To add one, write its `Condition` and give it a row here.
// Parsing, the readable syntax, descriptions, warnings and explanations all follow from these rows.
// The diff needs a `Dimension` for it too, in analysis/.
import type { CseIdentity } from '../protocol/identifiers.js';
import type { Value } from '../util/value.js';
import { readAuthenticationFlag } from './conditions/authentication.js';
import { readChildTypes } from './conditions/child-resources.js';
import type { Condition } from './conditions/condition.js';
import { EvalCriteriaCondition } from './conditions/eval-criteria.js';
import { IpAddressCondition } from './conditions/ip-addresses.js';
import { readRegion } from './conditions/location-region.js';
import { readObjectDetails } from './conditions/object-details.js';
import { ResourcesCondition } from './conditions/resources.js';
import { TimeWindowCondition } from './conditions/time-window.js';
import { UserIdCondition } from './conditions/user-ids.js';
import { withOpeningHours } from './text/opening-hours.js';
import * as syntax from './text/value-syntax.js';
import type { TimeZone } from './time-zone.js';

/** Returns undefined for a value that restricts nothing. `zone` is the context's `actz`. */
export type ConditionReader = (
  value: Value | undefined,
  home: CseIdentity,
  zone?: TimeZone,
) => Condition | undefined;

/** Conditions are checked and described by rising `cost`. rule.ts reads the members that are no condition. */
export type Member = readonly [
  word: string,
  short: string,
  syntax?: syntax.Syntax,
  condition?: { readonly cost: number; readonly read: ConditionReader },
];

export const CONTEXT_MEMBERS: readonly Member[] = [
  [
    'times',
    'actw',
    syntax.list(),
    { cost: 2, read: (value, _, zone) => new TimeWindowCondition(value, zone) },
  ],
  ['timeZone', 'actz'],
  ['networks', 'acip', syntax.NETWORKS, { cost: 1, read: (value) => new IpAddressCondition(value) }],
  ['countries', 'aclr.accc', syntax.list(), { cost: 4, read: readRegion }],
  ['near', 'aclr.accr', syntax.CIRCLE], // readRegion reads all of `aclr`.
  ['users', 'acui', syntax.list(), { cost: 3, read: (value) => new UserIdCondition(value) }],
  ['state', 'acec', syntax.STATE, { cost: 5, read: (value, home) => new EvalCriteriaCondition(value, home) }],
  ['limit', 'acl', syntax.UNQUOTED],
];

export const TARGET_MEMBERS: readonly Member[] = [
  ['type', 'ty', syntax.type()],
  ['specialization', 'spty'],
  ['creates', 'chty', syntax.list(syntax.CHILD)],
];

export const RULE_MEMBERS: readonly Member[] = [
  ['originators', 'acor', syntax.list()],
  ['operations', 'acop', syntax.OPERATIONS],
  ['authenticated', 'acaf', syntax.UNQUOTED, { cost: 1, read: readAuthenticationFlag }],
  ['attributes', 'aca', syntax.list()],
  [
    'resources',
    'acre',
    syntax.list(),
    { cost: 4, read: (value, home) => new ResourcesCondition(value, home) },
  ],
  ['children', 'pchr', syntax.list(syntax.type(/^all$/)), { cost: 3, read: readChildTypes }],
  ['targets', 'acod', syntax.list(syntax.map(TARGET_MEMBERS)), { cost: 2, read: readObjectDetails }],
  ['when', 'acco', syntax.list(withOpeningHours(syntax.map(CONTEXT_MEMBERS, ['days', 'hours'])))],
];
