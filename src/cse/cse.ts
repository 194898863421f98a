import type { Originator } from '../authentication/originator.js';
import { AccessDeniedError } from '../authorization/types.js';
import type { Peer, RequestHandler } from '../protocol/binding.js';
import type { Deferral } from '../protocol/deferral.js';
import { badRequest, busy } from '../protocol/errors.js';
import type { Logger } from '../protocol/logger.js';
import { failureOf, type RequestPrimitive, type ResponsePrimitive } from '../protocol/primitive.js';
import { parseRequest, type Request } from '../protocol/request.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { formatTimestamp } from '../protocol/time.js';
import type { Target } from '../resources/resolve-target.js';
import { isCorruption } from '../store/corruption.js';
import { RequestError } from '../util/request-error.js';
import type { AccessEnforcer } from './access-enforcer.js';
import type { Discovery } from './discovery/discovery.js';
import { create } from './operations/create.js';
import { remove } from './operations/delete.js';
import { retrieve } from './operations/retrieve.js';
import { update, type UpdateInterceptor } from './operations/update.js';
import { type MaybePromise, type Reply, type RequestContext, tryThen } from './request-context.js';

/** Serves the requests that it recognizes, in place of the five operations. It authorizes through the enforcer. */
export interface Route {
  route(call: RequestContext, target: Target): MaybePromise<Reply> | undefined;
}

/** Serves a request, or passes it on. */
export type Forward = (call: RequestContext) => MaybePromise<Reply>;

/** Serves a request that was put off. It is checked and authorized anew, but does not count against a rate limit. */
export type Resume = (primitive: RequestPrimitive, peer: Peer) => MaybePromise<ResponsePrimitive>;

/** How a request ended. `call` is missing if it was malformed, or its From was refused. */
export interface CompletedRequest {
  readonly primitive: RequestPrimitive;
  readonly peer: Peer;
  readonly call: RequestContext | undefined;
  readonly response: ResponsePrimitive;
}

export interface CseParts {
  readonly enforcer: AccessEnforcer;
  readonly discovery: Discovery;
  readonly logger: Logger;
  readonly admitPeer: (peer: Peer) => boolean;
  readonly checkFrom: (from: string | undefined, peer: Peer) => Originator;
  /** Takes the requests for other CSEs. */
  readonly forward: Forward;
  /** Takes the requests that are not to be served at once. */
  readonly defer: (call: RequestContext, deferral: Deferral) => Promise<Reply>;
  /** The first that returns an answer serves the request. */
  readonly routes: readonly Route[];
  /** May hold up or refuse an Update before its write. */
  readonly updateInterceptor: UpdateInterceptor;
  /** Takes a request that shows tokens or roles, and calls `serve` with the privileges that they prove. */
  readonly onCredentials: (call: RequestContext, serve: Forward) => MaybePromise<Reply>;
  /** Takes what the local rules refuse. It throws the final denial, or calls `retry` with more privileges. */
  readonly onAccessDenied: (
    call: RequestContext,
    denial: AccessDeniedError,
    retry: Forward,
  ) => MaybePromise<Reply>;
  /** Called with every answer. They must not throw. */
  readonly requestListeners: readonly { onRequest(completed: CompletedRequest): void }[];
}

/** The request pipeline: validate, check From, resolve or forward, authorize and act, respond. */
export class Cse implements RequestHandler {
  constructor(private readonly parts: CseParts) {}

  handle(primitive: RequestPrimitive, peer: Peer): MaybePromise<ResponsePrimitive> {
    if (this.parts.admitPeer(peer)) return this.resume(primitive, peer);
    return this.#fail(primitive, peer, undefined, busy('requests from this address'));
  }

  /** See `Resume`. */
  resume(primitive: RequestPrimitive, peer: Peer): MaybePromise<ResponsePrimitive> {
    let call;
    try {
      call = this.#accept(primitive, peer);
    } catch (error) {
      return this.#fail(primitive, peer, undefined, error);
    }
    return this.serve(call);
  }

  /** Serves a request whose From is already checked, such as one for a group's member. Never throws. */
  serve(call: RequestContext): MaybePromise<ResponsePrimitive> {
    const { request, peer } = call;
    const { primitive } = request;
    return tryThen(
      () => {
        if (request.deferral) return this.parts.defer(call, request.deferral);
        return request.to.local ? this.#host(call) : this.parts.forward(call);
      },
      (response) => {
        response.rqi = request.id;
        response.rvi = request.release;
        if (primitive.ot !== undefined)
          response.ot ??= formatTimestamp(this.parts.enforcer.repository.clock.now());
        return this.#report({ primitive, peer, call, response });
      },
      (error) => this.#fail(primitive, peer, call, error),
    );
  }

  #accept(primitive: RequestPrimitive, peer: Peer): RequestContext {
    const { clock, tree } = this.parts.enforcer.repository;
    const request = parseRequest(primitive, tree.home, clock.now());
    const originator = this.parts.checkFrom(request.from, peer);
    if (originator.from === '' && !registersAe(request)) throw badRequest('fr, the originator, is missing');
    const address = originator.relayedBy === undefined ? peer.address : undefined;
    const circumstances = { ...request.circumstances, address };
    return { request, peer, caller: { originator, circumstances, time: clock.timeOfDay() } };
  }

  #host(call: RequestContext): MaybePromise<Reply> {
    return hasUnprovedCredentials(call)
      ? this.parts.onCredentials(call, (proved) => this.#performOrFallBack(proved))
      : this.#performOrFallBack(call);
  }

  #performOrFallBack(call: RequestContext): MaybePromise<Reply> {
    return tryThen(
      () => this.#perform(call),
      (reply) => reply,
      (error) => {
        if (!(error instanceof AccessDeniedError)) throw error;
        return this.parts.onAccessDenied(call, error, (better) => this.#perform(better));
      },
    );
  }

  #perform(call: RequestContext): MaybePromise<Reply> {
    const { enforcer, discovery } = this.parts;
    const repeated = enforcer.receipts.answerIfRepeated(call);
    if (repeated) return repeated;
    const target = enforcer.resolveTarget(call);
    for (const each of this.parts.routes) {
      const reply = each.route(call, target);
      if (reply) return reply;
    }
    if (target.virtual)
      throw new RequestError(Status.notImplemented, `${target.virtual[0]} is not implemented`);
    switch (call.request.operation) {
      case 'create':
        return create(enforcer, call, target);
      case 'retrieve':
      case 'discover':
        return retrieve(enforcer, discovery, call, target);
      case 'update':
        return update(enforcer, call, target, this.parts.updateInterceptor);
      case 'delete':
        return remove(enforcer, discovery, call, target);
      case 'notify':
        enforcer.authorize(call, target, ({ resource }) => [{ operation: 'notify', resource }]);
        // A CSE takes notifications, though none of this kind. Other resources take none at all.
        throw new RequestError(
          target.resource.type === ResourceType.cseBase ? Status.badRequest : Status.operationNotAllowed,
          'this resource takes no such Notify; a Create needs ty',
        );
    }
  }

  #fail(
    primitive: RequestPrimitive,
    peer: Peer,
    call: RequestContext | undefined,
    error: unknown,
  ): ResponsePrimitive {
    this.parts.enforcer.repository.store.recordIfCorruption(error);
    if (!(error instanceof RequestError)) this.parts.logger.error({ error }, 'a request failed unexpectedly');
    const told = isCorruption(error) ? new RequestError(Status.internalError, 'the store is damaged') : error;
    return this.#report({ primitive, peer, call, response: failureOf(primitive, told) });
  }

  #report(outcome: CompletedRequest): ResponsePrimitive {
    for (const listener of this.parts.requestListeners) listener.onRequest(outcome);
    return outcome.response;
  }
}

/** A request for a group's member brings what was proved for the group. */
function hasUnprovedCredentials({ request, caller }: RequestContext): boolean {
  const { tkns, tids, ltids, rids } = request.primitive;
  return (tkns ?? tids ?? ltids ?? rids) !== undefined && !caller.temporaryPrivileges;
}

function registersAe({ operation, resourceType, to }: Request): boolean {
  return operation === 'create' && resourceType === ResourceType.ae && to.local;
}
