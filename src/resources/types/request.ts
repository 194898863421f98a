// <request>, TS-0004 clause 7.4.12. Only services/requests makes one.
import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { asString } from '../../util/value.js';
import { linksTo, readOnly, universalAttributes } from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

/** m2m:requestStatus */
export const RequestStatus = { completed: 1, failed: 2, pending: 3, forwarded: 4 } as const;

const GENERATED = [...Object.keys(universalAttributes), 'op', 'tg', 'org', 'rid', 'mi', 'pc', 'rs', 'ors'];

export const request: ResourceTypeDefinition = {
  type: ResourceType.request,
  name: 'request',
  shortName: 'm2m:req',
  prefix: 'req',
  parents: [ResourceType.cseBase],
  attributes: {
    ...Object.fromEntries(GENERATED.map((name) => [name, readOnly])),
    acpi: linksTo(ResourceType.accessControlPolicy),
    daci: linksTo(ResourceType.dynamicAuthorizationConsultation),
  },
  // The default policy then gives it to the originator alone.
  beforeSave(draft) {
    draft.creator = absoluteId(asString(draft.attributes.org) ?? '', draft.tree.home);
  },
};
