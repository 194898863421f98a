// <subscription>, TS-0004 clause 7.4.8. Its hooks are in services/subscriptions.
import { timestamp, uri } from '../../protocol/data-types.js';
import { duration } from '../../protocol/duration.js';
import { ANNOUNCED, ResourceType } from '../../protocol/resource-types.js';
import {
  anything,
  check,
  count,
  either,
  flag,
  listOf,
  mapOf,
  oneOf,
  positive,
  text,
  wholeNumber,
} from '../../util/validate.js';
import {
  accessControlAttributes,
  creator,
  optional,
  readOnly,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

/** m2m:notificationEventType. */
export const EventType = {
  /** Ours alone: the standard gives what `om` reports no type. */
  attempt: 0,
  updated: 1,
  deleted: 2,
  childCreated: 3,
  childDeleted: 4,
  blockingUpdate: 7,
  missingData: 8,
} as const;

const MAX_RECIPIENTS = 16;
export const UNIMPLEMENTED = ['rl', 'psn', 'nsp', 'nfu', 'acrs', 'eeno'];

// The originator is `or` in Release 3, and `org` in some other CSEs.
const monitor = mapOf({ ops: wholeNumber(1, 63), or: uri, org: uri });

const criteria = mapOf({
  ...Object.fromEntries(['crb', 'cra', 'ms', 'us', 'exb', 'exa'].map((tag) => [tag, timestamp])),
  ...Object.fromEntries(['sts', 'stb', 'sza', 'szb'].map((tag) => [tag, count])),
  fo: oneOf(1, 2),
  net: listOf(wholeNumber(1, 8), 1, 8),
  atr: listOf(text, 1, 256),
  chty: listOf(positive, 1, 64),
  md: mapOf({ num: positive, dur: duration }, ['num', 'dur']),
  om: listOf(
    check(monitor.expected, (value) => monitor.accepts(value) && Object.keys(value ?? {}).length > 0),
    1,
    64,
  ),
});

export const subscription: ResourceTypeDefinition = {
  type: ResourceType.subscription,
  name: 'subscription',
  shortName: 'm2m:sub',
  prefix: 'sub',
  // Every type, since a parent that takes no subscriptions gets a status of its own.
  parents: Object.values(ResourceType).flatMap((type) => [type, type + ANNOUNCED]),
  urlAttributes: ['nu', 'su'],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...Object.fromEntries(UNIMPLEMENTED.map((name) => [name, optional(anything)])),
    cr: creator,
    enc: optional(criteria, { net: [EventType.updated] }),
    exc: optional(positive),
    nu: required(listOf(uri, 1, MAX_RECIPIENTS)),
    gpi: optional(uri),
    bn: optional(mapOf({ num: positive, dur: duration })),
    pn: optional(oneOf(1, 2)),
    ln: optional(flag),
    nct: optional(wholeNumber(1, 5)),
    nec: optional(either(wholeNumber(2, 4), wholeNumber(100, 999))),
    su: writeOnce(optional(uri)),
    nse: optional(flag),
    nsi: readOnly,
  },
};
