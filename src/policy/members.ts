// Every member of a rule and of a context. To add one, write its `Condition` and give it a row here.
// Parsing, the flat form, the readable syntax, descriptions, warnings and explanations all follow from these rows.
// The diff needs a `Dimension` for it too, in analysis/, and flat/layout.ts a new version.
import type { CseIdentity } from '../protocol/identifiers.js';
import type { Value } from '../util/value.js';
import { AUTHENTICATED, readAuthenticationFlag } from './conditions/authentication.js';
import { readChildTypes, unpackChildTypes } from './conditions/child-resources.js';
import type { Condition } from './conditions/condition.js';
import { readCriteria, unpackCriteria } from './conditions/eval-criteria.js';
import { readNetworks, unpackNetworks } from './conditions/ip-addresses.js';
import { readRegion, unpackRegion } from './conditions/location-region.js';
import { readObjectDetails, unpackObjectDetails } from './conditions/object-details.js';
import { readResources, unpackResources } from './conditions/resources.js';
import { readTimeWindows, unpackTimeWindows } from './conditions/time-window.js';
import { readUsers, unpackUsers } from './conditions/user-ids.js';
import type { FlatReader } from './flat/bytes.js';
import { withOpeningHours } from './text/opening-hours.js';
import * as syntax from './text/value-syntax.js';

/** Returns undefined for a value that restricts nothing. `zone` is the context's `actz`. */
export type ConditionReader = (
  value: Value | undefined,
  home: CseIdentity,
  zone?: string,
) => Condition | undefined;

/** Conditions are checked and described by rising `cost`. rule.ts reads the members that are no condition. */
export type Member = readonly [
  word: string,
  short: string,
  syntax?: syntax.Syntax,
  condition?: {
    readonly cost: number;
    readonly read: ConditionReader;
    readonly unpack: (input: FlatReader) => Condition;
  },
];

export const shortNameOf = ([, short]: Member): string => short.replace(/\..*/, '');

export const CONTEXT_MEMBERS: readonly Member[] = [
  [
    'times',
    'actw',
    syntax.list(),
    { cost: 2, read: (value, _, zone) => readTimeWindows(value, zone), unpack: unpackTimeWindows },
  ],
  ['timeZone', 'actz'],
  ['networks', 'acip', syntax.NETWORKS, { cost: 1, read: readNetworks, unpack: unpackNetworks }],
  ['countries', 'aclr.accc', syntax.list(), { cost: 4, read: readRegion, unpack: unpackRegion }],
  ['near', 'aclr.accr', syntax.CIRCLE], // readRegion reads all of `aclr`.
  ['users', 'acui', syntax.list(), { cost: 3, read: readUsers, unpack: unpackUsers }],
  ['state', 'acec', syntax.STATE, { cost: 5, read: readCriteria, unpack: unpackCriteria }],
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
  [
    'authenticated',
    'acaf',
    syntax.UNQUOTED,
    { cost: 1, read: readAuthenticationFlag, unpack: () => AUTHENTICATED },
  ],
  ['attributes', 'aca', syntax.list()],
  ['resources', 'acre', syntax.list(), { cost: 4, read: readResources, unpack: unpackResources }],
  [
    'children',
    'pchr',
    syntax.list(syntax.type(/^all$/)),
    { cost: 3, read: readChildTypes, unpack: unpackChildTypes },
  ],
  [
    'targets',
    'acod',
    syntax.list(syntax.map(TARGET_MEMBERS)),
    { cost: 2, read: readObjectDetails, unpack: unpackObjectDetails },
  ],
  ['when', 'acco', syntax.list(withOpeningHours(syntax.map(CONTEXT_MEMBERS, ['days', 'hours'])))],
];
