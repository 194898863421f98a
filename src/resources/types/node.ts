import { ResourceType } from '../../protocol/resource-types.js';
import {
  announceable,
  readOnly,
  accessControlAttributes,
  optional,
  required,
  universalAttributes,
} from '../attributes.js';
import { uri } from '../../protocol/data-types.js';
import { listOf, text } from '../../util/validate.js';
import { geoCoordinates } from '../location.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

export const node: ResourceTypeDefinition = {
  type: ResourceType.node,
  name: 'node',
  shortName: 'm2m:nod',
  prefix: 'nod',
  parents: [ResourceType.cseBase, ResourceType.remoteCse],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...announceable,
    ni: required(text),
    hcl: optional(uri),
    hael: optional(listOf(uri)),
    hsl: optional(listOf(uri)),
    mgca: optional(text),
    rms: readOnly,
    loc: optional(geoCoordinates),
    nid: readOnly,
  },
  announce: { always: ['lbl', 'ni'], optional: ['hcl', 'hael', 'hsl', 'mgca'] },
};
