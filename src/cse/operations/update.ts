import { accountOf } from '../../authentication/originator.js';
import { relinkAccess } from '../../authorization/relink-access.js';
import type { RequestedAccess } from '../../authorization/types.js';
import { requiredAccesses, changes } from '../../authorization/required-privileges.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResultContent } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Fields } from '../../util/value.js';
import { hasAuditLabel } from '../../resources/audit-label.js';
import { restrict } from '../../resources/type-registry.js';
import type { Target } from '../../resources/resolve-target.js';
import { isInstance, type Resource } from '../../store/resource.js';
import type { RequestContext, Reply } from '../request-context.js';
import { requireConditions } from '../conditional-request.js';
import type { AuthorizedTarget, AccessEnforcer, RequiredAccess } from '../access-enforcer.js';
import { writtenContent } from '../result-content.js';

/** An Update that is authorized, and whose attributes are of the right kinds. */
export interface PendingUpdate {
  readonly resource: Resource;
  readonly given: Fields;
  /** As `accountOf` names it. */
  readonly originator: string;
  /** Throws if it would be refused by now. It spends nothing. */
  recheck(): void;
  perform(): Promise<Reply>;
}

export type UpdateInterceptor = (update: PendingUpdate) => Promise<Reply>;

export async function update(
  enforcer: AccessEnforcer,
  call: RequestContext,
  target: Target,
  around: UpdateInterceptor,
): Promise<Reply> {
  const { typeRegistry, writer, tree } = enforcer.repository;
  const { request, caller } = call;
  if (isInstance(target.resource)) {
    enforcer.authorize(call, target, ({ resource, alias }) => [{ operation: 'update', resource, alias }]);
    throw new RequestError(Status.operationNotAllowed, 'an instance cannot be updated');
  }
  const { definition, given } = typeRegistry.readUpdate(target.resource, request.content);
  const attributes = Object.keys(given);
  const accessTo = ({ resource }: Target): RequestedAccess => ({ operation: 'update', resource, attributes });
  if (attributes.length > 1 && changes(accessTo(target), 'acpi', typeRegistry))
    throw badRequest('acpi must be the only attribute in an Update that changes it');
  const needs: RequiredAccess = (found) => {
    const accesses = requiredAccesses(accessTo(found), typeRegistry);
    if (given.lbl !== undefined && hasAuditLabel(found.resource.attributes) && !hasAuditLabel(given))
      accesses.push(relinkAccess(found.resource, enforcer.repository));
    return accesses;
  };
  enforcer.authorize(call, target, needs);
  if (
    definition.type === ResourceType.cseBase &&
    attributes.some((name) => !['acpi', 'daci', 'nl'].includes(name))
  ) {
    throw new RequestError(
      Status.operationNotAllowed,
      'of the CSEBase, only acpi, daci and nl can be updated',
    );
  }
  writer.checkUpdate({ definition, given });
  const author = enforcer.authorOf(caller);
  const preparation = definition.beforeTransaction?.({
    parent: tree.parentOf(target.resource),
    current: target.resource,
    given,
    author,
  });
  if (preparation) await preparation;
  const requireSame = ({ resource }: Target): void => {
    if (resource.serial !== target.resource.serial)
      throw new RequestError(Status.conflict, 'the resource was replaced meanwhile');
  };
  const change = (authorized: AuthorizedTarget): Reply => {
    requireSame(authorized.target);
    requireConditions(enforcer, call, authorized);
    const before = authorized.target.resource;
    const visible = enforcer.authorizer.visibleAttributes(authorized.permit, caller, before, attributes);
    const known =
      request.resultContent === ResultContent.modifiedAttributes
        ? { ...typeRegistry.attributesOf(before), ...given }
        : {};
    const resource = writer.update(before, given, author);
    if (request.resultContent === ResultContent.nothing) return { rsc: Status.updated };
    const written = { resource, attributes: restrict(typeRegistry.attributesOf(resource), visible) };
    return { rsc: Status.updated, pc: writtenContent(enforcer.repository, request, written, () => known) };
  };
  return around({
    resource: target.resource,
    given,
    originator: accountOf(caller.originator),
    recheck() {
      const found = enforcer.resolveTarget(call);
      const permit = enforcer.authorize(call, found, needs);
      requireSame(found);
      // Under a limit the conditions wait for the write, which pays for testing them.
      if (permit.counters.length === 0) requireConditions(enforcer, call, { target: found, permit });
    },
    perform: () => enforcer.write(call, needs, change),
  });
}
