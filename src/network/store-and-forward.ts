// Writes for another CSE that may wait for the link: event category bestEffort (TS-0001 clause 8.1.2).
import { accountOf } from '../authentication/originator.js';
import type { Core } from '../cse/core.js';
import type { Forward } from '../cse/cse.js';
import type { MaybePromise, Reply, RequestContext } from '../cse/request-context.js';
import type { Router } from '../cse/router.js';
import { busy } from '../protocol/errors.js';
import type { RequestPrimitive } from '../protocol/primitive.js';
import { Status } from '../protocol/status.js';
import { formatTimestamp, parseDeadline } from '../protocol/time.js';
import { registrationOf } from '../resources/find-registration.js';
import { RequestError } from '../util/request-error.js';
import { asNumber } from '../util/value.js';
import type { RequestBatcher } from './batching/request-batcher.js';
import {
  type DeliveryAttempt,
  type DeliveryResult,
  EventCategory,
  type OutboxMessage,
  type QueueKey,
  verdictOf,
} from './outbox/message.js';
import type { Outbox } from './outbox/outbox.js';

export interface Relay extends Router {
  readonly forward: Forward;
  /** The request as it would be forwarded, with its originator's From. Throws if it may not be. */
  toForwardedRequest(call: RequestContext): RequestPrimitive;
}

/**
 * The part of the outbox that all the writes of a kind may take, and the part of that for one originator.
 * Over either a write is refused, so that it never pushes out what was accepted before.
 */
export const AUTHENTICATED_SHARE = { kind: 'write', all: 1 / 2, each: 1 / 2 };
export const UNAUTHENTICATED_SHARE = { kind: 'unproved-write', all: 1 / 4, each: 1 / 4 };
const WRITES = new Set(['create', 'update', 'delete']);

export class StoreAndForward {
  constructor(
    private readonly core: Pick<Core, 'settings' | 'clock' | 'tree' | 'writeUnlessBusy'>,
    private readonly outbox: Outbox,
    private readonly relay: Relay,
    private readonly batcher: Pick<RequestBatcher, 'send'>,
  ) {}

  /** Forwards a request. A bestEffort write that finds the link down is stored instead. */
  forward(call: RequestContext): MaybePromise<Reply> {
    const { operation, primitive } = call.request;
    const mayWait = primitive.ec === EventCategory.bestEffort && WRITES.has(operation);
    return mayWait ? this.#forwardOrStore(call) : this.relay.forward(call);
  }

  async #forwardOrStore(call: RequestContext): Promise<Reply> {
    const { authenticated, admin, id, relayedBy } = call.caller.originator;
    const request = this.relay.toForwardedRequest(call);
    const isProved = authenticated || admin || (relayedBy !== undefined && isProvedPeer(call));
    const share = isProved ? AUTHENTICATED_SHARE : UNAUTHENTICATED_SHARE;
    const queueKey = { kind: share.kind, target: `${call.request.to.host} from ${id}` };
    // It must not overtake the originator's earlier writes.
    if (!this.outbox.isWaiting(queueKey)) {
      try {
        return await this.relay.forward(call);
      } catch (error) {
        if (!isLinkFailure(error)) throw error;
      }
    }
    if (!isProved && !registrationOf(this.core.tree, relayedBy ?? id ?? ''))
      throw new RequestError(
        Status.noPrivilege,
        'writes are stored only for registered or proved originators',
      );
    await this.#store(accountOf(call.caller.originator), queueKey, share, this.#messageOf(call, request));
    return { rsc: Status.accepted };
  }

  #messageOf({ request: { deadline } }: RequestContext, request: RequestPrimitive): OutboxMessage {
    const now = this.core.clock.now();
    // A time that counts from the arrival would start anew at each attempt.
    const fixed = ['rqet', 'rset', 'oet'].map((name) => {
      const time = parseDeadline(request[name], now);
      return [name, time === undefined ? request[name] : formatTimestamp(time)] as const;
    });
    return { request: { ...request, ...Object.fromEntries(fixed) }, note: { deadline } };
  }

  #store(
    originator: string,
    queueKey: QueueKey,
    share: typeof AUTHENTICATED_SHARE,
    message: OutboxMessage,
  ): Promise<void> {
    const { writeUnlessBusy, settings } = this.core;
    const all = settings.delivery.outboxBytes * share.all;
    return writeUnlessBusy(originator, () => {
      if (!this.outbox.tryEnqueue(queueKey, message, { kind: all, queueKey: all * share.each }))
        throw busy('stored writes');
    });
  }

  async deliver({ request, note }: OutboxMessage, attempt: DeliveryAttempt): Promise<DeliveryResult> {
    if ((asNumber(note?.deadline) ?? Infinity) <= this.core.clock.now()) return 'expired';
    return verdictOf(this.batcher.send(request, attempt));
  }
}

function isProvedPeer({ peer }: RequestContext): boolean {
  return peer.identity !== undefined || peer.via === 'uplink';
}

function isLinkFailure(error: unknown): boolean {
  return (
    error instanceof RequestError &&
    (error.status === Status.unreachable || error.status === Status.requestTimeout)
  );
}
