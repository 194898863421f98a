import { ResourceType } from '../../protocol/resource-types.js';
import { announceable, generated, governed, optional, required, universal } from '../attributes.js';
import { listOf, text, uri } from '../checks.js';
import type { Definition } from '../definition.js';

export const node: Definition = {
  type: ResourceType.node,
  name: 'node',
  root: 'm2m:nod',
  prefix: 'nod',
  parents: [ResourceType.cseBase, ResourceType.remoteCse],
  attributes: {
    ...universal,
    ...governed,
    ...announceable,
    ni: required(text),
    hcl: optional(uri),
    hael: optional(listOf(uri)),
    hsl: optional(listOf(uri)),
    mgca: optional(text),
    rms: generated,
    nid: generated,
  },
};
