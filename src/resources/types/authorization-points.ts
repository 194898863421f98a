// <authorizationDecision>, <authorizationPolicy> and <authorizationInformation>, at which an IN-CSE takes queries.
import { ResourceType } from '../../protocol/resource-types.js';
import { anything } from '../../util/validate.js';
import { accessControlAttributes, optional, readOnly, universalAttributes } from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

/** Queries and answers are never stored (TS-0003 clause 7.5), so a Create may carry their members, and none is kept. */
function authorizationResourceType(
  name: 'authorizationDecision' | 'authorizationPolicy' | 'authorizationInformation',
  prefix: string,
  members: { query: string; answer: string },
): ResourceTypeDefinition {
  const query = members.query.split(' ');
  const attributes = {
    ...universalAttributes,
    ...accessControlAttributes,
    ...Object.fromEntries(query.map((member) => [member, optional(anything)])),
    ...Object.fromEntries(members.answer.split(' ').map((member) => [member, readOnly])),
  };
  return {
    type: ResourceType[name],
    name,
    shortName: `m2m:${prefix}`,
    prefix,
    parents: [ResourceType.cseBase],
    attributes,
    beforeSave(draft) {
      for (const member of query) delete draft.attributes[member];
    },
  };
}

export const AUTHORIZATION_TYPES = [
  authorizationResourceType('authorizationDecision', 'auds', {
    query: 'to fr op rrt fu rids tids tkns rtm olo oip',
    answer: 'dec sus',
  }),
  authorizationResourceType('authorizationPolicy', 'aupy', { query: 'to', answer: 'ps ca sus' }),
  authorizationResourceType('authorizationInformation', 'auif', { query: 'fr rids tids', answer: 'sus' }),
];
