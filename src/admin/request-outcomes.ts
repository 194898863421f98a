// Classifies and describes completed requests for the status, the audit log and `postern watch`.
import type { CompletedRequest } from '../cse/cse.js';
import type { Peer, RefusedConnection } from '../protocol/binding.js';
import { causeOf, Operation } from '../protocol/primitive.js';
import { isSuccess, Status } from '../protocol/status.js';
import { asString } from '../util/value.js';
import type { WatchedRequest } from './command-schemas.js';

export type OutcomeClass = WatchedRequest['outcome'];
export type OutcomeCounts = Record<OutcomeClass, number>;

const MAX_TEXT = 200;

export function outcomeClassOf(status: number): OutcomeClass {
  if (isSuccess(status)) return 'served';
  if (status >= Status.internalError) return 'failed';
  const refused =
    status === Status.noPrivilege ||
    status === Status.notAuthenticated ||
    status === Status.securityAssociationRequired;
  return refused ? 'refused' : 'rejected';
}

function zeroCounts(): OutcomeCounts {
  return { served: 0, refused: 0, rejected: 0, failed: 0 };
}

/** Counts of requests since the start, by binding. */
export type Traffic = Record<Peer['via'], OutcomeCounts>;

export function noTraffic(): Traffic {
  const [coap, mqtt, http] = [zeroCounts(), zeroCounts(), zeroCounts()];
  return { coap, mqtt, http, control: zeroCounts(), uplink: zeroCounts() };
}

/** Stands in for the operation of a connection. No request can hold this very object. */
const CONNECT = {};

/** A refused connection is shown and audited like a refused request. */
export function asRequest({ via, address, name, cause }: RefusedConnection): CompletedRequest {
  const response = { rsc: Status.notAuthenticated, pc: { 'm2m:dbg': cause } };
  return { primitive: { op: CONNECT, fr: name }, peer: { via, address }, call: undefined, response };
}

/** Who asked for what. It holds nothing of a request's content or tokens. */
export function requestOf({
  primitive,
  peer,
  call,
}: CompletedRequest): Omit<WatchedRequest, 'time' | 'outcome' | 'status' | 'cause'> {
  return {
    from: clipped(call?.caller.originator.from ?? asString(primitive.fr) ?? ''),
    operation:
      call?.request.operation ??
      Object.entries(Operation).find(([, code]) => code === primitive.op)?.[0] ??
      (primitive.op === CONNECT ? 'connect' : 'unknown'),
    target: clipped(asString(primitive.to) ?? ''),
    via: peer.via,
    address: peer.address,
    childType: call?.request.resourceType,
    authenticated: call?.caller.originator.authenticated,
  };
}

export function decisionOf(outcome: CompletedRequest, now: number): WatchedRequest {
  const { response } = outcome;
  const cause = causeOf(response);
  return {
    time: new Date(now).toISOString(),
    outcome: outcomeClassOf(response.rsc),
    status: response.rsc,
    ...requestOf(outcome),
    cause: cause && clipped(cause),
  };
}

export function clipped(text: string, length = MAX_TEXT): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}
