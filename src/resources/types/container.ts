import { ResourceType } from '../../protocol/resource-types.js';
import type { Fields } from '../../util/value.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import {
  announceable,
  type AttributeTable,
  creator,
  readOnly,
  accessControlAttributes,
  optional,
  universalAttributes,
} from '../attributes.js';
import { uri } from '../../protocol/data-types.js';
import { count, flag } from '../../util/validate.js';
import { geoCoordinates } from '../location.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

/** For every type that holds instances. */
export const bounded: AttributeTable = {
  mni: optional(count),
  mbs: optional(count),
  mia: optional(count),
  cni: readOnly,
  cbs: readOnly,
};

export function addInstanceStats(shown: Fields, holder: Resource, tree: Tree): void {
  const tally = tree.statsOf(holder);
  shown.cni = tally.count;
  shown.cbs = tally.bytes;
}

export const container: ResourceTypeDefinition = {
  type: ResourceType.container,
  name: 'container',
  shortName: 'm2m:cnt',
  prefix: 'cnt',
  parents: [
    ResourceType.cseBase,
    ResourceType.ae,
    ResourceType.remoteCse,
    ResourceType.container,
    ResourceType.flexContainer,
  ],
  instanceType: ResourceType.contentInstance,
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...announceable,
    ...bounded,
    mbis: optional(count),
    loc: optional(geoCoordinates),
    st: readOnly,
    cr: creator,
    li: readOnly,
    or: optional(uri),
    disr: optional(flag),
  },
  // The standard leaves disr to `aa`, but without it the announced resource would show what the original hides.
  announce: { always: ['lbl', 'disr'], optional: ['mni', 'mbs', 'mia', 'or'] },
  addComputedAttributes: addInstanceStats,
};
