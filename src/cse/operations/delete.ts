import { RequestError } from '../../protocol/errors.js';
import { ResultContent } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { restrict } from '../../resources/catalog.js';
import type { Target } from '../../resources/target.js';
import type { Call, Reply } from '../call.js';
import { requireConditions } from '../conditions.js';
import type { Gate, Needs } from '../gate.js';
import type { Lister } from '../lister.js';
import { listsDescendants } from '../results.js';

const needs: Needs = ({ resource, alias }) => [{ operation: 'delete', resource, alias }];

export async function remove(gate: Gate, lister: Lister, call: Call, target: Target): Promise<Reply> {
  const { repository, authorizer } = gate;
  const { request, caller } = call;
  const permit = gate.admit(call, target, needs);
  if (target.resource.type === ResourceType.cseBase) {
    throw new RequestError(Status.operationNotAllowed, 'the CSEBase cannot be deleted');
  }
  const listing = listsDescendants(request) ? await lister.list(call, { target, permit }) : undefined;
  return gate.write(call, needs, (admission) => {
    const { resource } = admission.target;
    if (!listing) requireConditions(gate, call, admission);
    let content;
    if (request.resultContent !== ResultContent.nothing) {
      const attributes = restrict(
        repository.catalog.show(resource),
        authorizer.visibleWith(admission.permit, caller, resource),
      );
      content = listing
        ? listing.reply({ resource, attributes })
        : { pc: { [repository.catalog.of(resource).root]: attributes } };
    }
    repository.editor.remove(resource, gate.authorOf(caller));
    return { rsc: Status.deleted, ...content };
  });
}
