import { RequestError } from '../protocol/errors.js';
import { readMaps } from '../util/validate.js';
import { Status } from '../protocol/status.js';
import { asString } from '../util/value.js';
import { requireKnown } from '../resources/type-registry.js';
import { compileFilter } from '../resources/filter.js';
import type { RequestContext } from './request-context.js';
import type { AuthorizedTarget, AccessEnforcer } from './access-enforcer.js';
import { VisibilityFilter } from './visibility-filter.js';

/** Filter criteria on a request that lists nothing are conditions on its target (TS-0004 clause 7.3.3.17). */
export function requireConditions(
  enforcer: AccessEnforcer,
  { request, caller }: RequestContext,
  authorized: AuthorizedTarget,
): void {
  if (!request.criteria) return;
  const { resource } = authorized.target;
  // A mistyped query parameter arrives as a condition on an attribute of that name.
  const names = (readMaps(request.criteria, 'atr') ?? []).flatMap(({ nm }) => asString(nm) ?? []);
  requireKnown(enforcer.repository.typeRegistry.of(resource), names);
  const filter = compileFilter(request.criteria);
  enforcer.noteContentTest(authorized.permit);
  const visibility = new VisibilityFilter(enforcer, caller, authorized, 'retrieve');
  if (!filter.matches(visibility.viewOf(resource, visibility.attributesOf(resource) ?? {})))
    throw new RequestError(Status.notFound, 'the resource does not match the filter criteria');
}
