// TS-0004 annex D. The gateway keeps these; the device subscribes to them and does what they ask.
import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { quote } from '../../protocol/value.js';
import {
  announceable,
  type AttributeTable,
  accessControlAttributes,
  optional,
  required,
  universalAttributes,
  updateOnly,
  writeOnce,
} from '../attributes.js';
import { timestamp, uri } from '../../protocol/data-types.js';
import { count, flag, listOf, mapOf, oneOf, text, wholeNumber } from '../../util/validate.js';
import type { AnnouncedAttributes, ResourceTypeDefinition } from '../resource-type.js';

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
  },
  announce: announcing([]),
};

function announcing(own: readonly string[]): AnnouncedAttributes {
  return { always: ['lbl', 'mgd'], optional: ['obis', 'obps', 'dc', ...own] };
}

function specialize(
  name: string,
  root: string,
  definition: number,
  table: AttributeTable,
): ResourceTypeDefinition {
  const attributes = { ...general.attributes, mgd: writeOnce(required(oneOf(definition))), ...table };
  return {
    ...general,
    name,
    shortName: root,
    specialization: definition,
    attributes,
    announce: announcing(Object.keys(table)),
  };
}

const firmware = specialize('firmware', 'm2m:fwr', 1001, {
  vr: required(text),
  fwn: required(text),
  url: required(uri),
  ud: required(flag),
  uds: updateOnly(mapOf({ acn: text, sus: wholeNumber(0, 3) })),
});

const memory = specialize('memory', 'm2m:mem', 1003, { mma: required(count), mmt: required(count) });

const battery = specialize('battery', 'm2m:bat', 1006, {
  btl: required(wholeNumber(0, 100)),
  bts: required(wholeNumber(1, 7)),
});

const deviceInfo = specialize('deviceInfo', 'm2m:dvi', 1007, {
  dlb: required(text),
  man: writeOnce(required(text)),
  mfdl: optional(text),
  mfd: writeOnce(optional(timestamp)),
  mod: writeOnce(required(text)),
  smod: writeOnce(optional(text)),
  dty: required(text),
  dvnm: optional(text),
  fwv: optional(text),
  swv: optional(text),
  hwv: writeOnce(optional(text)),
  osv: optional(text),
  cnty: writeOnce(optional(text)),
  loc: optional(text),
  syst: optional(timestamp),
  spur: optional(uri),
  purl: optional(uri),
  ptl: optional(listOf(text)),
});

const reboot: ResourceTypeDefinition = {
  ...specialize('reboot', 'm2m:rbo', 1009, { rbo: optional(flag), far: optional(flag) }),
  beforeSave({ given, current, attributes }) {
    if (!current) return;
    if (given.rbo === true && given.far === true) throw badRequest('rbo and far cannot both be asked for');
    // Only the latest order stands, or a reboot would look like the factory reset before it.
    if (given.rbo === true) attributes.far &&= false;
    if (given.far === true) attributes.rbo &&= false;
  },
};

const SPECIALIZATIONS = [firmware, memory, battery, deviceInfo, reboot];

export const mgmtObj: ResourceTypeDefinition = {
  ...general,
  variants: SPECIALIZATIONS,
  variantFor(root, { mgd }) {
    const variant =
      SPECIALIZATIONS.find((each) => each.shortName === root) ??
      SPECIALIZATIONS.find((each) => each.specialization === mgd);
    if (variant) return variant;
    const known = SPECIALIZATIONS.map((each) => each.shortName).join(', ');
    throw new RequestError(Status.notImplemented, `${quote(root)} is not implemented; these are: ${known}`);
  },
  variantOf: ({ specialization }) =>
    SPECIALIZATIONS.find((each) => each.specialization === specialization) ?? general,
};
