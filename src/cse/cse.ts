import { Refusal } from '../authorization/access.js';
import type { Originator } from '../identity/originator.js';
import type { Peer, RequestHandler } from '../protocol/binding.js';
import { badRequest, RequestError, unreachable } from '../protocol/errors.js';
import type { Logger } from '../protocol/logger.js';
import { failureOf, type RequestPrimitive, type ResponsePrimitive } from '../protocol/primitive.js';
import { parseRequest, type Request } from '../protocol/request.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { formatTimestamp } from '../protocol/time.js';
import type { Target } from '../resources/target.js';
import { isDamage } from '../store/damage.js';
import { attempt, type Call, type Eventually, type Reply } from './call.js';
import { busy, type Gate } from './gate.js';
import type { Lister } from './lister.js';
import { create } from './operations/create.js';
import { remove } from './operations/delete.js';
import { retrieve } from './operations/retrieve.js';
import { type AroundUpdate, update } from './operations/update.js';

/** Serves, in place of the five operations, the requests that it knows. It authorizes through the `Gate`. */
export type Route = (call: Call, target: Target) => Eventually<Reply> | undefined;

/** How a request ended. `call` is missing if it was malformed, or its From was refused. */
export interface Outcome {
  readonly primitive: RequestPrimitive;
  readonly peer: Peer;
  readonly call: Call | undefined;
  readonly response: ResponsePrimitive;
}

export interface CseParts {
  readonly gate: Gate;
  readonly lister: Lister;
  readonly logger: Logger;
  readonly admitPeer: (peer: Peer) => boolean;
  readonly checkFrom: (from: string | undefined, peer: Peer) => Originator;
}

/** The request pipeline: validate, check From, resolve or forward, authorize and act, respond. */
export class Cse implements RequestHandler {
  /** Takes the requests for other CSEs. */
  forward: (call: Call) => Eventually<Reply> = ({ request }) => {
    throw unreachable(`there is no route to ${request.to.host}`);
  };
  /** Takes what the local rules refuse. It throws the final refusal, or calls `retry` with a better case. */
  appeal: (call: Call, refusal: Refusal, retry: (call: Call) => Eventually<Reply>) => Eventually<Reply> = (
    _call,
    refusal,
  ) => {
    throw refusal;
  };
  /** May hold up or refuse an Update before its write. */
  aroundUpdate: AroundUpdate = (pending) => pending.perform();
  readonly #routes: Route[] = [];
  readonly #listeners: ((outcome: Outcome) => void)[] = [];

  constructor(private readonly parts: CseParts) {}

  addRoute(route: Route): void {
    this.#routes.push(route);
  }

  /** `listener` is on every request's path, and must not throw. */
  onOutcome(listener: (outcome: Outcome) => void): void {
    this.#listeners.push(listener);
  }

  handle(primitive: RequestPrimitive, peer: Peer): Eventually<ResponsePrimitive> {
    let call;
    try {
      call = this.#accept(primitive, peer);
    } catch (error) {
      return this.#fail(primitive, peer, undefined, error);
    }
    return this.serve(call);
  }

  /** For a request whose From is settled, such as a group member's share of a fan-out. Never throws. */
  serve(call: Call): Eventually<ResponsePrimitive> {
    const { request, peer } = call;
    const { primitive } = request;
    return attempt(
      () => (request.to.local ? this.#host(call) : this.forward(call)),
      (response) => {
        response.rqi = request.id;
        response.rvi = request.release;
        if (primitive.ot !== undefined)
          response.ot ??= formatTimestamp(this.parts.gate.repository.clock.now());
        return this.#report({ primitive, peer, call, response });
      },
      (error) => this.#fail(primitive, peer, call, error),
    );
  }

  #accept(primitive: RequestPrimitive, peer: Peer): Call {
    if (!this.parts.admitPeer(peer)) throw busy('requests from this address');
    const { clock, tree } = this.parts.gate.repository;
    const request = parseRequest(primitive, tree.home, clock.now());
    const originator = this.parts.checkFrom(request.from, peer);
    if (originator.from === '' && !registersAe(request)) throw badRequest('fr, the originator, is missing');
    const address = originator.relayedBy === undefined ? peer.address : undefined;
    return { request, peer, caller: { originator, address, user: request.user, time: clock.timeOfDay() } };
  }

  #host(call: Call): Eventually<Reply> {
    return attempt(
      () => this.#perform(call),
      (reply) => reply,
      (error) => {
        if (!(error instanceof Refusal)) throw error;
        return this.appeal(call, error, (better) => this.#perform(better));
      },
    );
  }

  #perform(call: Call): Eventually<Reply> {
    const { gate, lister } = this.parts;
    const target = gate.locate(call);
    for (const route of this.#routes) {
      const reply = route(call, target);
      if (reply) return reply;
    }
    if (target.virtual)
      throw new RequestError(Status.notImplemented, `${target.virtual[0]} is not implemented`);
    switch (call.request.operation) {
      case 'create':
        return create(gate, call, target);
      case 'retrieve':
      case 'discover':
        return retrieve(gate, lister, call, target);
      case 'update':
        return update(gate, call, target, this.aroundUpdate);
      case 'delete':
        return remove(gate, lister, call, target);
      case 'notify':
        gate.admit(call, target, ({ resource }) => [{ operation: 'notify', resource }]);
        // A CSE takes notifications, though none of this kind. Other resources take none at all.
        throw new RequestError(
          target.resource.type === ResourceType.cseBase ? Status.badRequest : Status.operationNotAllowed,
          'this resource takes no such Notify; a Create needs ty',
        );
    }
  }

  #fail(primitive: RequestPrimitive, peer: Peer, call: Call | undefined, error: unknown): ResponsePrimitive {
    this.parts.gate.repository.store.note(error);
    if (!(error instanceof RequestError)) this.parts.logger.error({ error }, 'a request failed unexpectedly');
    const told = isDamage(error) ? new RequestError(Status.internalError, 'the store is damaged') : error;
    return this.#report({ primitive, peer, call, response: failureOf(primitive, told) });
  }

  #report(outcome: Outcome): ResponsePrimitive {
    for (const listener of this.#listeners) listener(outcome);
    return outcome.response;
  }
}

function registersAe({ operation, resourceType, to }: Request): boolean {
  return operation === 'create' && resourceType === ResourceType.ae && to.local;
}
