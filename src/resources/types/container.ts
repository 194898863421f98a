import { ResourceType } from '../../protocol/resource-types.js';
import type { Fields } from '../../protocol/value.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import {
  announceable,
  type AttributeTable,
  creator,
  generated,
  governed,
  optional,
  universal,
} from '../attributes.js';
import { count, flag, uri } from '../checks.js';
import type { Definition } from '../definition.js';

/** For every type that holds instances. */
export const bounded: AttributeTable = {
  mni: optional(count),
  mbs: optional(count),
  mia: optional(count),
  cni: generated,
  cbs: generated,
};

export function presentTally(shown: Fields, holder: Resource, tree: Tree): void {
  const tally = tree.tallyOf(holder);
  shown.cni = tally.count;
  shown.cbs = tally.bytes;
}

export const container: Definition = {
  type: ResourceType.container,
  name: 'container',
  root: 'm2m:cnt',
  prefix: 'cnt',
  parents: [
    ResourceType.cseBase,
    ResourceType.ae,
    ResourceType.remoteCse,
    ResourceType.container,
    ResourceType.flexContainer,
  ],
  holds: ResourceType.contentInstance,
  attributes: {
    ...universal,
    ...governed,
    ...announceable,
    ...bounded,
    st: generated,
    cr: creator,
    li: generated,
    or: optional(uri),
    disr: optional(flag),
  },
  present: presentTally,
};
