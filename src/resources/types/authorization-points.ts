// <authorizationDecision>, <authorizationPolicy> and <authorizationInformation>, at which an IN-CSE takes queries.
import { ResourceType } from '../../protocol/resource-types.js';
import { accessControlAttributes, universalAttributes } from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

/** Queries and answers are never stored (TS-0003 clause 7.5), so these have no attributes of their own. */
function authorizationResourceType(
  name: 'authorizationDecision' | 'authorizationPolicy' | 'authorizationInformation',
  prefix: string,
): ResourceTypeDefinition {
  const attributes = { ...universalAttributes, ...accessControlAttributes };
  return {
    type: ResourceType[name],
    name,
    shortName: `m2m:${prefix}`,
    prefix,
    parents: [ResourceType.cseBase],
    attributes,
  };
}

export const AUTHORIZATION_TYPES = [
  authorizationResourceType('authorizationDecision', 'auds'),
  authorizationResourceType('authorizationPolicy', 'aupy'),
  authorizationResourceType('authorizationInformation', 'auif'),
];
