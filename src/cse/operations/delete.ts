import { RequestError } from '../../protocol/errors.js';
import { ResultContent } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { restrict } from '../../resources/type-registry.js';
import type { Target } from '../../resources/resolve-target.js';
import type { RequestContext, Reply } from '../request-context.js';
import { requireConditions } from '../conditional-request.js';
import type { AccessEnforcer, RequiredAccess } from '../access-enforcer.js';
import type { Discovery } from '../discovery/discovery.js';
import { listsDescendants } from '../result-content.js';

const needs: RequiredAccess = ({ resource, alias }) => [{ operation: 'delete', resource, alias }];

export async function remove(
  enforcer: AccessEnforcer,
  discovery: Discovery,
  call: RequestContext,
  target: Target,
): Promise<Reply> {
  const { repository, authorizer } = enforcer;
  const { request, caller } = call;
  const permit = enforcer.authorize(call, target, needs);
  if (target.resource.type === ResourceType.cseBase) {
    throw new RequestError(Status.operationNotAllowed, 'the CSEBase cannot be deleted');
  }
  const listing = listsDescendants(request) ? await discovery.list(call, { target, permit }) : undefined;
  return enforcer.write(call, needs, (authorized) => {
    const { resource } = authorized.target;
    if (!listing) requireConditions(enforcer, call, authorized);
    let content;
    if (request.resultContent !== ResultContent.nothing) {
      const attributes = restrict(
        repository.typeRegistry.attributesOf(resource),
        authorizer.visibleAttributes(authorized.permit, caller, resource, []),
      );
      content = listing
        ? listing.reply({ resource, attributes })
        : { pc: { [repository.typeRegistry.of(resource).shortName]: attributes } };
    }
    repository.writer.remove(resource, enforcer.authorOf(caller));
    return { rsc: Status.deleted, ...content };
  });
}
