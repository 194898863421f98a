// What a request to a group's fopt needs there, and which members it is for.
import type { RequestedAccess } from '../../authorization/types.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { readTexts } from '../../util/validate.js';
import type { Request } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { type Fields, isFields, asNumber, quote, asString, asStrings } from '../../util/value.js';
import { concealedMembers } from '../../resources/concealed-values.js';
import type { Repository } from '../../resources/repository.js';
import { findStored } from '../../resources/resolve-target.js';
import type { Resource } from '../../store/resource.js';
import type { RequiredAccess } from '../access-enforcer.js';

/** The content is read loosely: each member's host checks it, and may know types that this CSE does not. */
function carriedBy({ content }: Request): Fields {
  const [attributes] = isFields(content) ? Object.values(content) : [];
  return isFields(attributes) ? attributes : {};
}

export function needsOf(request: Request): RequiredAccess {
  const { operation, resourceType, named } = request;
  const carried = carriedBy(request);
  const specialization =
    resourceType === ResourceType.mgmtObj ? asNumber(carried.mgd) : asString(carried.cnd);
  const access: Omit<RequestedAccess, 'resource'> = {
    operation,
    concerns: 'members',
    attributes: operation === 'create' || operation === 'update' ? Object.keys(carried) : named,
    child: operation === 'create' ? { type: resourceType ?? 0, specialization } : undefined,
  };
  return ({ resource }) => [{ ...access, resource }];
}

/** TS-0004 clause 7.4.14.2.4 */
export function membersFor(
  request: Request,
  group: Resource,
  { tree, typeRegistry }: Pick<Repository, 'tree' | 'typeRegistry'>,
): string[] {
  if (request.resourceType === ResourceType.subscription && carriedBy(request).nfu !== undefined)
    throw new RequestError(Status.notImplemented, 'aggregating notifications (nfu) is not implemented');
  const members = asStrings(group.attributes.mid);
  if (members.length === 0) throw new RequestError(Status.noMembers, `${group.name} has no members`);
  const wanted = readTexts(request.primitive, 'grtm');
  if (!wanted) return members;
  if (wanted.length === 0) throw badRequest('grtm names no member');
  const listed = new Set(members);
  const byWritten = new Map([...concealedMembers(group)].map(([stored, written]) => [written, stored]));
  const chosen = wanted.map((address) => {
    const member = listed.has(address)
      ? address
      : (byWritten.get(address) ?? findStored(address, tree, typeRegistry)?.resource.id);
    if (member !== undefined && listed.has(member)) return member;
    throw badRequest(`grtm names ${quote(address)}, which is not in the mid of ${group.name}`);
  });
  return [...new Set(chosen)];
}
