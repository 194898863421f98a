// <mgmtObj>, TS-0004 clause 7.4.15. The gateway keeps these; the device subscribes to them and does what they ask.
import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { quote } from '../../util/value.js';
import {
  announceable,
  accessControlAttributes,
  optional,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import { uri } from '../../protocol/data-types.js';
import { anything, listOf, oneOf, text } from '../../util/validate.js';
import { onDemand } from '../../util/lazy-imports.js';
import { type ManagementObject, managementObjects } from '../catalog/management-objects.js';
import type { AnnouncedAttributes, Draft, ResourceTypeDefinition } from '../resource-type.js';

const general: ResourceTypeDefinition = {
  type: ResourceType.mgmtObj,
  name: 'mgmtObj',
  shortName: 'm2m:mgo',
  prefix: 'mgo',
  parents: [ResourceType.node],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...announceable,
    obis: writeOnce(optional(listOf(uri))),
    obps: writeOnce(optional(listOf(uri))),
    dc: optional(text),
    mgs: writeOnce(optional(uri)),
    cmlk: optional(listOf(anything)),
  },
  announce: announcing([]),
};

function announcing(own: readonly string[]): AnnouncedAttributes {
  return { always: ['lbl', 'mgd'], optional: ['obis', 'obps', 'dc', ...own] };
}

function specialize({ opposites = [], check, ...own }: ManagementObject): ResourceTypeDefinition {
  return {
    ...general,
    ...own,
    attributes: {
      ...general.attributes,
      mgd: writeOnce(required(oneOf(own.specialization))),
      ...own.attributes,
    },
    announce: announcing(Object.keys(own.attributes)),
    beforeSave(draft) {
      if (draft.current) for (const pair of opposites) keepLatestOrder(draft, pair);
      check?.(draft);
    },
  };
}

/** Only the latest order stands, or a reboot would look like the factory reset before it. */
function keepLatestOrder({ given, attributes }: Draft, [first, second]: readonly [string, string]): void {
  if (given[first] === true && given[second] === true)
    throw badRequest(`${first} and ${second} cannot both be asked for`);
  if (given[first] === true && attributes[second]) attributes[second] = false;
  if (given[second] === true && attributes[first]) attributes[first] = false;
}

const variants = onDemand(() => managementObjects().map(specialize));

export const mgmtObj: ResourceTypeDefinition = {
  ...general,
  variants: { [Symbol.iterator]: () => variants().values() },
  variantFor(root, { mgd }) {
    const variant =
      variants().find((each) => each.shortName === root) ??
      variants().find((each) => each.specialization === mgd);
    if (variant) return variant;
    const known = variants()
      .map((each) => each.shortName)
      .join(', ');
    throw new RequestError(Status.notImplemented, `${quote(root)} is not implemented; these are: ${known}`);
  },
  variantOf: ({ specialization }) =>
    variants().find((each) => each.specialization === specialization) ?? general,
};
