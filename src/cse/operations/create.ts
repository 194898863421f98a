import { requiredAccesses } from '../../authorization/required-privileges.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { ResultContent } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { asString } from '../../util/value.js';
import { restrict } from '../../resources/type-registry.js';
import { randomId } from '../../resources/build-draft.js';
import type { Target } from '../../resources/resolve-target.js';
import type { RequestContext, Reply } from '../request-context.js';
import { requireConditions } from '../conditional-request.js';
import type { AccessEnforcer, RequiredAccess } from '../access-enforcer.js';
import { writtenContent } from '../result-content.js';

/** The Froms with which a registering AE asks to be given an ID (TS-0001 clause 10.2.2.2). */
const AE_ID_PREFIX_BY_FROM = new Map([
  ['', 'C'],
  ['C', 'C'],
  ['S', 'S'],
  ['/S', 'S'],
]);

export async function create(
  enforcer: AccessEnforcer,
  asked: RequestContext,
  target: Target,
): Promise<Reply> {
  const { typeRegistry, writer } = enforcer.repository;
  const { request } = asked;
  const submission = typeRegistry.readCreate(request.resourceType ?? 0, request.content);
  const { definition, given } = submission;
  const call = definition.type === ResourceType.ae ? withAssignedId(enforcer, asked) : asked;
  const attributes = Object.keys(given);
  const needs: RequiredAccess = ({ resource, alias }) =>
    requiredAccesses({ operation: 'create', resource, alias, child: definition, attributes }, typeRegistry);
  enforcer.authorize(call, target, needs);
  writer.checkCreate(target.resource, submission);
  // TS-0001 clause 7.2
  if (definition.type === ResourceType.ae && request.release === '4' && asString(given.api)?.startsWith('r'))
    throw badRequest('from Release 4, a registered App-ID starts with a capital R');
  const author = enforcer.authorOf(call.caller);
  const preparation = definition.beforeTransaction?.({
    parent: target.resource,
    current: undefined,
    given,
    author,
  });
  const prepared = preparation ? { ...submission, ...(await preparation) } : submission;
  return enforcer.write(call, needs, (authorized) => {
    requireConditions(enforcer, call, authorized);
    const resource = writer.create(authorized.target.resource, prepared, author);
    if (request.resultContent === ResultContent.nothing) return { rsc: Status.created };
    const written = {
      resource,
      attributes: restrict(typeRegistry.attributesOf(resource), authorized.permit.visible),
    };
    return { rsc: Status.created, pc: writtenContent(enforcer.repository, request, written, () => given) };
  });
}

function withAssignedId(enforcer: AccessEnforcer, call: RequestContext): RequestContext {
  const { originator } = call.caller;
  // The admin is no AE, so what it registers gets an ID of its own.
  const prefix = originator.admin ? 'C' : AE_ID_PREFIX_BY_FROM.get(originator.from);
  if (prefix === undefined) return call;
  const from = randomId(prefix);
  const id = absoluteId(from, enforcer.repository.tree.home);
  return { ...call, caller: { ...call.caller, originator: { ...originator, from, id } } };
}
