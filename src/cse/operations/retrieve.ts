import { badRequest } from '../../protocol/errors.js';
import { ResultContent } from '../../protocol/request.js';
import { Status } from '../../protocol/status.js';
import { requireKnown, restrict } from '../../resources/type-registry.js';
import { compileFilter } from '../../resources/filter.js';
import type { Target } from '../../resources/resolve-target.js';
import { type RequestContext, type MaybePromise, type Reply, andThen } from '../request-context.js';
import { requireConditions } from '../conditional-request.js';
import type { AuthorizedTarget, AccessEnforcer, RequiredAccess } from '../access-enforcer.js';
import type { Discovery } from '../discovery/discovery.js';
import { listsDescendants } from '../result-content.js';

/** Retrieve and discovery. */
export function retrieve(
  enforcer: AccessEnforcer,
  discovery: Discovery,
  call: RequestContext,
  target: Target,
): MaybePromise<Reply> {
  const { request } = call;
  if (!listsDescendants(request)) return retrieveAttributes(enforcer, call, target);
  const filter = compileFilter(request.criteria ?? {});
  return andThen(
    enforcer.read(call, target, needsOf(call), (authorized) => authorized),
    (authorized) => {
      const { resource } = authorized.target;
      const attributes = restrict(
        enforcer.repository.typeRegistry.attributesOf(resource),
        shownOf(enforcer, call, authorized),
      );
      return andThen(discovery.list(call, authorized, filter), (results) => ({
        rsc: Status.ok,
        ...results.reply({ resource, attributes }),
      }));
    },
  );
}

export function retrieveAttributes(
  enforcer: AccessEnforcer,
  call: RequestContext,
  target: Target,
): MaybePromise<Reply> {
  return enforcer.read(call, target, needsOf(call), (authorized) => attributesOf(enforcer, call, authorized));
}

function needsOf({ request }: RequestContext): RequiredAccess {
  const operation = request.operation === 'discover' ? 'discover' : 'retrieve';
  return ({ resource, alias }) => [{ operation, resource, alias, attributes: request.named }];
}

function attributesOf(enforcer: AccessEnforcer, call: RequestContext, authorized: AuthorizedTarget): Reply {
  if (call.request.resultContent === ResultContent.original)
    throw badRequest('rcn 7 is for an announced resource');
  requireConditions(enforcer, call, authorized);
  return {
    rsc: Status.ok,
    pc: enforcer.repository.typeRegistry.represent(
      authorized.target.resource,
      shownOf(enforcer, call, authorized),
    ),
  };
}

function shownOf(
  enforcer: AccessEnforcer,
  { request: { named } }: RequestContext,
  { target, permit }: AuthorizedTarget,
): ReadonlySet<string> | undefined {
  if (!named) return permit.visible;
  requireKnown(enforcer.repository.typeRegistry.of(target.resource), named);
  return new Set(named);
}
