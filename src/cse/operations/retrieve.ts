import { badRequest } from '../../protocol/errors.js';
import { ResultContent } from '../../protocol/request.js';
import { Status } from '../../protocol/status.js';
import { requireKnown, restrict } from '../../resources/catalog.js';
import { compileFilter } from '../../resources/filter.js';
import type { Target } from '../../resources/target.js';
import { type Call, type Eventually, type Reply, when } from '../call.js';
import { requireConditions } from '../conditions.js';
import type { Admission, Gate, Needs } from '../gate.js';
import type { Lister } from '../lister.js';
import { listsDescendants } from '../results.js';

/** Retrieve and discovery. */
export function retrieve(gate: Gate, lister: Lister, call: Call, target: Target): Eventually<Reply> {
  const { request } = call;
  const operation = request.operation === 'discover' ? 'discover' : 'retrieve';
  const needs: Needs = ({ resource, alias }) => [{ operation, resource, alias, attributes: request.named }];
  if (!listsDescendants(request))
    return gate.read(call, target, needs, (admission) => attributesOf(gate, call, admission));
  const filter = compileFilter(request.criteria ?? {});
  return when(
    gate.read(call, target, needs, (admission) => admission),
    (admission) => {
      const { resource } = admission.target;
      const attributes = restrict(gate.repository.catalog.show(resource), shownOf(gate, call, admission));
      return when(lister.list(call, admission, filter), (listing) => ({
        rsc: Status.ok,
        ...listing.reply({ resource, attributes }),
      }));
    },
  );
}

function attributesOf(gate: Gate, call: Call, admission: Admission): Reply {
  if (call.request.resultContent === ResultContent.original)
    throw badRequest('rcn 7 is for an announced resource');
  requireConditions(gate, call, admission);
  return {
    rsc: Status.ok,
    pc: gate.repository.catalog.represent(admission.target.resource, shownOf(gate, call, admission)),
  };
}

function shownOf(
  gate: Gate,
  { request: { named } }: Call,
  { target, permit }: Admission,
): ReadonlySet<string> | undefined {
  if (!named) return permit.visible;
  requireKnown(gate.repository.catalog.of(target.resource), named);
  return new Set(named);
}
