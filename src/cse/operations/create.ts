import { accessesFor } from '../../authorization/needs.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { ResultContent } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { textOf } from '../../protocol/value.js';
import { restrict } from '../../resources/catalog.js';
import { randomId } from '../../resources/drafts.js';
import type { Target } from '../../resources/target.js';
import type { Call, Reply } from '../call.js';
import { requireConditions } from '../conditions.js';
import type { Gate, Needs } from '../gate.js';
import { writtenContent } from '../results.js';

/** The Froms with which a registering AE asks to be given an ID (TS-0001 clause 10.2.2.2). */
const WISHES = new Map([
  ['', 'C'],
  ['C', 'C'],
  ['S', 'S'],
  ['/S', 'S'],
]);

export async function create(gate: Gate, asked: Call, target: Target): Promise<Reply> {
  const { catalog, editor } = gate.repository;
  const { request } = asked;
  const submission = catalog.readCreate(request.resourceType ?? 0, request.content);
  const { definition, given } = submission;
  const call = definition.type === ResourceType.ae ? withAssignedId(gate, asked) : asked;
  const attributes = Object.keys(given);
  const needs: Needs = ({ resource, alias }) =>
    accessesFor({ operation: 'create', resource, alias, child: definition, attributes }, catalog);
  gate.admit(call, target, needs);
  editor.checkCreate(target.resource, submission);
  // TS-0001 clause 7.2
  if (definition.type === ResourceType.ae && request.release === '4' && textOf(given.api)?.startsWith('r'))
    throw badRequest('from Release 4, a registered App-ID starts with a capital R');
  const author = gate.authorOf(call.caller);
  const preparation = definition.prepare?.({ parent: target.resource, current: undefined, given, author });
  if (preparation) await preparation;
  return gate.write(call, needs, (admission) => {
    requireConditions(gate, call, admission);
    const resource = editor.create(admission.target.resource, submission, author);
    if (request.resultContent === ResultContent.nothing) return { rsc: Status.created };
    const written = { resource, attributes: restrict(catalog.show(resource), admission.permit.visible) };
    return { rsc: Status.created, pc: writtenContent(gate.repository, request, written, () => given) };
  });
}

function withAssignedId(gate: Gate, call: Call): Call {
  const { originator } = call.caller;
  // The admin is no AE, so what it registers gets an ID of its own.
  const prefix = originator.admin ? 'C' : WISHES.get(originator.from);
  if (prefix === undefined) return call;
  const from = randomId(prefix);
  const id = absoluteId(from, gate.repository.tree.home);
  return { ...call, caller: { ...call.caller, originator: { ...originator, from, id } } };
}
