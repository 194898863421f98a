import { timestamp, uri } from '../../protocol/data-types.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { listOf, map, matching, text } from '../../util/validate.js';
import {
  accessControlAttributes,
  optional,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

/** Only the signed `tkob` is trusted. The other attributes describe it. */
export const token: ResourceTypeDefinition = {
  type: ResourceType.token,
  name: 'token',
  shortName: 'm2m:tk',
  prefix: 'tk',
  parents: [ResourceType.cseBase, ResourceType.ae, ResourceType.remoteCse],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    tkid: writeOnce(required(uri)),
    tkob: writeOnce(required(matching(/^[\w-]+(\.[\w-]*){2,4}$/, 'a JWT in compact form'))),
    vr: writeOnce(optional(text)),
    tkis: writeOnce(optional(uri)),
    tkhd: writeOnce(optional(uri)),
    tknb: writeOnce(optional(timestamp)),
    tkna: writeOnce(optional(timestamp)),
    tknm: writeOnce(optional(text)),
    tkau: writeOnce(optional(listOf(uri))),
    tkps: writeOnce(optional(map)),
    tkex: writeOnce(optional(text)),
  },
};
