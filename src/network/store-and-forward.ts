// Writes for another CSE that may wait for the link: event category bestEffort (TS-0001 clause 8.1.2).
import * as v from 'valibot';
import { accountOf } from '../authentication/originator.js';
import type { Core } from '../cse/core.js';
import type { Forward } from '../cse/cse.js';
import type { MaybePromise, Reply, RequestContext } from '../cse/request-context.js';
import type { Router } from '../cse/router.js';
import { busy, isUnanswered } from '../protocol/errors.js';
import { withOnceToken } from '../protocol/forwarded-id.js';
import { absoluteId } from '../protocol/identifiers.js';
import type { RequestPrimitive } from '../protocol/primitive.js';
import { Status } from '../protocol/status.js';
import { registrationOf } from '../resources/find-registration.js';
import { subscriberShape } from '../store/resource.js';
import { RequestError } from '../util/request-error.js';
import { asString } from '../util/value.js';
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
import type { RefusalGrace } from './refusal-grace.js';
import { StoredDeadlines } from './stored-deadlines.js';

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
  readonly #deadlines: StoredDeadlines;

  constructor(
    private readonly core: Pick<Core, 'settings' | 'authorValidity' | 'clock' | 'tree' | 'writeUnlessBusy'>,
    private readonly outbox: Outbox,
    private readonly relay: Relay,
    private readonly batcher: Pick<RequestBatcher, 'send'>,
    private readonly grace: Pick<RefusalGrace, 'coversWrite'>,
  ) {
    this.#deadlines = new StoredDeadlines(core.clock);
  }

  /** Forwards a request. A bestEffort write that finds the link down is stored instead. */
  forward(call: RequestContext): MaybePromise<Reply> {
    const { operation, primitive, id } = call.request;
    const mayWait = primitive.ec === EventCategory.bestEffort && WRITES.has(operation);
    if (!mayWait) return this.relay.forward(call);
    return this.#forwardOrStore({ ...call, request: { ...call.request, id: withOnceToken(id) } });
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
        if (!isUnanswered(error)) throw error;
      }
    }
    if (!isProved && !registrationOf(this.core.tree, relayedBy ?? id ?? ''))
      throw new RequestError(
        Status.noPrivilege,
        'writes are stored only for registered or proved originators',
      );
    const sender = accountOf(call.caller.originator);
    const fixed = this.#deadlines.fix(request, call.request.deadline);
    const author = this.core.authorValidity.record({
      ...call.caller.originator,
      circumstances: call.caller.originator,
    });
    const message = {
      ...fixed,
      note: { ...fixed.note, author },
      account: { sender, source: sender },
    };
    await this.#store(sender, queueKey, share, message);
    return { rsc: Status.accepted };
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

  async deliver(message: OutboxMessage, attempt: DeliveryAttempt): Promise<DeliveryResult> {
    const request = this.#deadlines.requestOf(message);
    if (!request) return 'expired';
    if (this.#hasLapsed(message)) return 'withdrawn';
    return verdictOf(this.batcher.send(request, attempt), (status) => this.grace.coversWrite(status));
  }

  /** Of a write from the first release, only From is known. */
  #hasLapsed({ request, note }: OutboxMessage): boolean {
    const { authorValidity, tree } = this.core;
    if (note?.author === undefined)
      return authorValidity.isBlocked(absoluteId(asString(request.fr) ?? '', tree.home));
    return authorValidity.lapseOf(v.parse(subscriberShape, note.author)) !== undefined;
  }
}

function isProvedPeer({ peer }: RequestContext): boolean {
  return peer.identity !== undefined || peer.via === 'uplink';
}
