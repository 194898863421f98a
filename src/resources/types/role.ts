import { timestamp, uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { matching, text } from '../../util/validate.js';
import { asString, quote } from '../../util/value.js';
import {
  accessControlAttributes,
  optional,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

export const ROLE_ID = /^[^@\s*]+@[^@\s*]+$/;

export const role: ResourceTypeDefinition = {
  type: ResourceType.role,
  name: 'role',
  shortName: 'm2m:rol',
  prefix: 'rol',
  parents: [ResourceType.cseBase, ResourceType.ae, ResourceType.remoteCse],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    rlid: writeOnce(required(matching(ROLE_ID, 'a Role-ID such as fitter@example.org'))),
    tkis: writeOnce(required(uri)),
    tkhd: writeOnce(required(uri)),
    tknb: writeOnce(required(timestamp)),
    tkna: writeOnce(required(timestamp)),
    rlnm: writeOnce(optional(text)),
    rltl: optional(uri),
  },
  beforeSave({ attributes: { tkhd }, tree }) {
    if (absoluteId(asString(tkhd) ?? '', tree.home) === undefined)
      throw badRequest(`tkhd must be an AE-ID or a CSE-ID, not ${quote(tkhd)}`);
  },
};
