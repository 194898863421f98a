import type { Access } from '../../authorization/access.js';
import { accessesFor, changes } from '../../authorization/needs.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResultContent } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Fields } from '../../protocol/value.js';
import { restrict } from '../../resources/catalog.js';
import type { Target } from '../../resources/target.js';
import { isInstance, type Resource } from '../../store/resource.js';
import type { Call, Reply } from '../call.js';
import { requireConditions } from '../conditions.js';
import type { Admission, Gate, Needs } from '../gate.js';
import { writtenContent } from '../results.js';

/** An Update that is authorized, and whose attributes are of the right kinds. */
export interface PendingUpdate {
  readonly resource: Resource;
  readonly given: Fields;
  /** Throws if it would be refused by now. It spends nothing. */
  recheck(): void;
  perform(): Promise<Reply>;
}

export type AroundUpdate = (update: PendingUpdate) => Promise<Reply>;

export async function update(gate: Gate, call: Call, target: Target, around: AroundUpdate): Promise<Reply> {
  const { catalog, editor, tree } = gate.repository;
  const { request, caller } = call;
  if (isInstance(target.resource)) {
    gate.admit(call, target, ({ resource, alias }) => [{ operation: 'update', resource, alias }]);
    throw new RequestError(Status.operationNotAllowed, 'an instance cannot be updated');
  }
  const { definition, given } = catalog.readUpdate(target.resource, request.content);
  const attributes = Object.keys(given);
  const accessTo = ({ resource }: Target): Access => ({ operation: 'update', resource, attributes });
  if (attributes.length > 1 && changes(accessTo(target), 'acpi', catalog))
    throw badRequest('acpi must be the only attribute in an Update that changes it');
  const needs: Needs = (found) => accessesFor(accessTo(found), catalog);
  gate.admit(call, target, needs);
  if (
    definition.type === ResourceType.cseBase &&
    attributes.some((name) => name !== 'acpi' && name !== 'daci')
  ) {
    throw new RequestError(Status.operationNotAllowed, 'of the CSEBase, only acpi and daci can be updated');
  }
  editor.checkUpdate({ definition, given });
  const author = gate.authorOf(caller);
  const preparation = definition.prepare?.({
    parent: tree.parentOf(target.resource),
    current: target.resource,
    given,
    author,
  });
  if (preparation) await preparation;
  const requireSame = (admission: Admission): void => {
    if (admission.target.resource.serial !== target.resource.serial)
      throw new RequestError(Status.conflict, 'the resource was replaced meanwhile');
    requireConditions(gate, call, admission);
  };
  const change = (admission: Admission): Reply => {
    requireSame(admission);
    const before = admission.target.resource;
    const visible = gate.authorizer.visibleWith(admission.permit, caller, before);
    const known =
      request.resultContent === ResultContent.modifiedAttributes ? { ...catalog.show(before), ...given } : {};
    const resource = editor.update(before, given, author);
    if (request.resultContent === ResultContent.nothing) return { rsc: Status.updated };
    const written = { resource, attributes: restrict(catalog.show(resource), visible) };
    return { rsc: Status.updated, pc: writtenContent(gate.repository, request, written, () => known) };
  };
  return around({
    resource: target.resource,
    given,
    recheck() {
      const found = gate.locate(call);
      requireSame({ target: found, permit: gate.admit(call, found, needs) });
    },
    perform: () => gate.write(call, needs, change),
  });
}
