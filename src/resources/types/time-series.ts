import { badRequest } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { asNumber } from '../../util/value.js';
import {
  announceable,
  creator,
  readOnly,
  accessControlAttributes,
  optional,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import { uri } from '../../protocol/data-types.js';
import { count, flag, positive } from '../../util/validate.js';
import { geoCoordinates } from '../location.js';
import type { ResourceTypeDefinition, Draft } from '../resource-type.js';
import { bounded, container, addInstanceStats } from './container.js';
import { contentInfo } from './content-instance.js';

/** The most that `mdn` can be. The list is rewritten with every instance, so it must stay short. */
export const MAX_MISSING = 1000;
const DETECTION_SETTINGS = ['pei', 'peid', 'mdt', 'mdn'];

export const timeSeries: ResourceTypeDefinition = {
  type: ResourceType.timeSeries,
  name: 'timeSeries',
  shortName: 'm2m:ts',
  prefix: 'ts',
  parents: container.parents,
  instanceType: ResourceType.timeSeriesInstance,
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...announceable,
    ...bounded,
    cr: creator,
    or: optional(uri),
    loc: optional(geoCoordinates),
    cnf: writeOnce(optional(contentInfo)),
    pei: optional(positive),
    peid: optional(count),
    mdd: optional(flag, false),
    mdt: optional(positive),
    mdn: optional(positive),
    mdlt: readOnly,
    mdc: readOnly,
  },
  announce: { always: ['lbl'], optional: 'mni mbs mia pei peid mdn mdt cnf or'.split(' ') },
  beforeSave: settleDetection,
  addComputedAttributes: addInstanceStats,
};

/** TS-0004 clauses 7.4.38.2.1 and 7.4.38.2.3 */
function settleDetection({ given, current, attributes }: Draft): void {
  const setting = DETECTION_SETTINGS.find((name) => given[name] !== undefined);
  if (current && setting && (given.mdd !== undefined || current.attributes.mdd === true))
    throw badRequest(`${setting} can be changed only while mdd is false, and not together with it`);
  const period = asNumber(attributes.pei);
  if (period !== undefined) {
    if (given.pei !== undefined && given.peid === undefined) delete attributes.peid;
    attributes.peid ??= Math.floor(period / 2);
  }
  const delta = asNumber(attributes.peid) ?? 0;
  if (delta > (period ?? Infinity) / 2) throw badRequest('peid may be at most half of pei');
  if (attributes.mdd === true && (asNumber(attributes.mdt) ?? 0) <= delta)
    throw badRequest(`mdd needs an mdt of more than ${delta}, the peid`);
  if (typeof attributes.mdn === 'number') attributes.mdn = Math.min(attributes.mdn, MAX_MISSING);
  if (!current || setting || given.mdd === true) {
    delete attributes.mdlt;
    attributes.mdc = 0;
  }
}
