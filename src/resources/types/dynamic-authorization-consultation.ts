import { timestamp, uri } from '../../protocol/data-types.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { either, flag, listOf, positive } from '../../util/validate.js';
import { accessControlAttributes, optional, required, universalAttributes } from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

export const dynamicAuthorizationConsultation: ResourceTypeDefinition = {
  type: ResourceType.dynamicAuthorizationConsultation,
  name: 'dynamicAuthorizationConsultation',
  shortName: 'm2m:dac',
  prefix: 'dac',
  parents: [ResourceType.cseBase, ResourceType.ae, ResourceType.remoteCse],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    dae: required(flag),
    dap: required(listOf(uri, 1, 64)),
    dal: optional(either(timestamp, positive)),
  },
};
