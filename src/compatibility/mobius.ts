// What clients written for Mobius expect. Their notifications are in services/subscriptions/mobius.ts.
import { spelledNumber } from '../protocol/dialect.js';
import { badRequest } from '../protocol/errors.js';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../protocol/primitive.js';
import { ResultContent } from '../protocol/request.js';
import { Status } from '../protocol/status.js';
import { NEWEST_FIRST } from '../resources/filter.js';
import { EventType } from '../resources/types/subscription.js';
import type { Tree } from '../store/tree.js';
import { asString, type Fields, isFields, quote } from '../util/value.js';

const DISCOVERY = 1;
const BLOCKING = 3;
const ContentType = { all: 1, modified: 2 } as const;

export function mobiusRequest(request: RequestPrimitive, tree: Tree): RequestPrimitive {
  return request.op === Operation.retrieve ? withNewest(request, tree) : withWholeResources(request, tree);
}

export function mobiusResponse({ fc }: RequestPrimitive, response: ResponsePrimitive): ResponsePrimitive {
  if (response.rsc === Status.alreadyRegistered) return { ...response, rsc: Status.conflict };
  if (!isFields(fc) || !(NEWEST_FIRST in fc) || response.rsc !== Status.ok) return response;
  const [found] = isFields(response.pc) ? Object.values(response.pc) : [];
  // An answer with as many as were asked for is whole.
  const paging = response.cnot === Number(fc.lim) + 1 && { cnst: undefined, cnot: undefined };
  return { ...response, ...paging, pc: fc.fu === DISCOVERY ? response.pc : { 'm2m:rsp': found } };
}

/** `?la=5` asks for a container's five newest instances. A query makes it a condition on an attribute. */
function withNewest(request: RequestPrimitive, tree: Tree): RequestPrimitive {
  if (!isFields(request.fc) || !tree.find(asString(request.to) ?? '')) return request;
  const { la, atr = [], ...criteria } = request.fc;
  const conditions = Array.isArray(atr) ? atr : [atr];
  const inQuery = conditions.find((each): each is Fields => isFields(each) && each.nm === 'la');
  const asked = la ?? inQuery?.val;
  if (asked === undefined) return request;
  // A request that is stored to run later would lose the mark, and list the oldest.
  if (request.oet !== undefined || (isFields(request.rt) && (request.rt.rtv ?? BLOCKING) !== BLOCKING))
    throw badRequest('la goes with a blocking request that runs at once');
  const lim = spelledNumber(asked) ?? 0;
  if (!Number.isSafeInteger(lim) || lim < 1)
    throw badRequest(`la must be a whole number from 1, not ${quote(asked)}`);
  const others = conditions.filter((each) => each !== inQuery);
  const fc = { ...criteria, atr: others.length > 0 ? others : undefined, lim, [NEWEST_FIRST]: true };
  return { ...request, fc, rcn: criteria.fu === DISCOVERY ? request.rcn : ResultContent.children };
}

/** Mobius sends whole resources for `nct` 2, and its clients ask for that with events that modify nothing. */
function withWholeResources(request: RequestPrimitive, tree: Tree): RequestPrimitive {
  const given = isFields(request.pc) ? request.pc['m2m:sub'] : undefined;
  if (!isFields(request.pc) || !isFields(given) || given.nct !== ContentType.modified) return request;
  const current = request.op === Operation.update ? tree.find(asString(request.to) ?? '') : undefined;
  const criteria = given.enc ?? current?.attributes.enc;
  const events = isFields(criteria) && Array.isArray(criteria.net) ? criteria.net : [];
  if (events.every((event) => event === EventType.updated || event === EventType.blockingUpdate))
    return request;
  return { ...request, pc: { ...request.pc, 'm2m:sub': { ...given, nct: ContentType.all } } };
}
