// Sends the outbox's messages for the uplink in batches, so that a queue need not wait for each answer.
import * as v from 'valibot';
import type { Core } from '../../cse/core.js';
import { encodeCbor } from '../../protocol/codecs/cbor.js';
import { unreachable } from '../../protocol/errors.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../protocol/primitive.js';
import { asString } from '../../util/value.js';
import { type DeliveryAttempt, EventCategory } from '../outbox/message.js';
import type { CseRouter } from '../routing/cse-router.js';
import { withRequestDefaults } from '../routing/next-hop.js';
import { readAs, whole } from './batch-format.js';
import type { BatchSender } from './batch-sender.js';
import { FairQueue } from './fair-queue.js';
import { MAX_REQUESTS_PER_BATCH, REQUESTS } from './request-receiver.js';
import type { WindowSource } from './send-window.js';
import type { UplinkSession, UplinkSessions } from './uplink-sessions.js';

/** For the IDs beside each request. */
const ITEM_BYTES = 64;
/** What one queue sends before the next has its turn. */
const REQUESTS_PER_TURN = 16;

const answerSchema = v.array(v.union([whole, v.tuple([whole, v.string()])]));

interface WaitingRequest {
  readonly request: RequestPrimitive;
  readonly attempt: DeliveryAttempt;
  readonly bytes: number;
  readonly resolve: (response: ResponsePrimitive) => void;
  readonly reject: (cause: unknown) => void;
}

export class RequestBatcher {
  readonly #queues = new WeakMap<UplinkSession, RequestQueue>();

  constructor(
    private readonly core: Pick<Core, 'home' | 'settings'>,
    private readonly router: Pick<CseRouter, 'send' | 'leadsUp'>,
    private readonly sessions: Pick<UplinkSessions, 'current'>,
  ) {}

  /** Like the router's `send`. Where it can keep the order, it lets the outbox go on before the answer is here. */
  async send(
    request: RequestPrimitive,
    attempt: DeliveryAttempt,
    timeoutMs?: number,
  ): Promise<ResponsePrimitive> {
    const { home, settings } = this.core;
    const session = this.router.leadsUp(asString(request.to) ?? '') ? await this.sessions.current : undefined;
    if (session?.batches?.accepts(REQUESTS)) {
      const complete = withRequestDefaults(request, home);
      const bytes = encodeCbor(complete).length + ITEM_BYTES;
      if (bytes <= session.batches.welcome.payloadBytes / 4) {
        const queue =
          this.#queues.get(session) ?? new RequestQueue(session, session.batches, settings.routing.timeout);
        this.#queues.set(session, queue);
        return new Promise((resolve, reject) =>
          queue.add({ request: complete, attempt, bytes, resolve, reject }),
        );
      }
    }
    await attempt.after?.done;
    return this.router.send(request, timeoutMs);
  }
}

/** The requests that wait for room in one session's window. */
class RequestQueue implements WindowSource {
  readonly #byQueue = new Map<string, WaitingRequest[]>();
  readonly #turns = new FairQueue<string>();

  constructor(
    private readonly session: UplinkSession,
    private readonly batches: BatchSender,
    private readonly timeoutSeconds: number,
  ) {
    session.window.add(this);
    session.signal.addEventListener('abort', () => {
      for (const { reject } of [...this.#byQueue.values()].flat()) reject(this.#failure());
    });
  }

  add(waiting: WaitingRequest): void {
    if (this.session.signal.aborted) throw this.#failure();
    const { queue, tenant } = waiting.attempt;
    const requests = this.#byQueue.get(queue) ?? [];
    this.#byQueue.set(queue, requests);
    requests.push(waiting);
    this.#turns.add({ item: queue, tenant }, isImmediate(waiting) ? 'urgent' : 'idle');
    this.session.window.wake();
    waiting.attempt.proceed();
  }

  isUrgent(): boolean {
    return this.#turns.hasUrgent;
  }

  sendNext(most: number): boolean {
    const limit = Math.min(most, this.batches.welcome.payloadBytes / 8);
    const taken: WaitingRequest[] = [];
    let bytes = 0;
    const hasRoom = (): boolean => bytes < limit && taken.length < MAX_REQUESTS_PER_BATCH;
    for (let turn; hasRoom() && (turn = this.#turns.next());) {
      const requests = this.#byQueue.get(turn.item) ?? [];
      for (
        let count = 0, next;
        count < REQUESTS_PER_TURN && hasRoom() && (next = requests.shift());
        count++
      ) {
        taken.push(next);
        bytes += next.bytes;
      }
      if (requests.length === 0) this.#byQueue.delete(turn.item);
      else this.#turns.add(turn, requests.some(isImmediate) ? 'urgent' : 'busy');
    }
    if (taken.length === 0) return false;
    this.#send(taken, bytes).catch(() => taken.forEach(({ reject }) => reject(this.#failure())));
    return true;
  }

  async #send(taken: readonly WaitingRequest[], bytes: number): Promise<void> {
    const items = taken.map(({ attempt, request }) => [attempt.id, attempt.after?.id ?? null, request]);
    // The IN-CSE answers in good time with what it has, so that one silent receiver does not end the session.
    const answer = await this.batches.send(REQUESTS, [this.timeoutSeconds * 500, items], bytes);
    const outcomes = readAs(v.pipe(answerSchema, v.length(taken.length)), answer, 'the answer');
    for (const [index, outcome] of outcomes.entries()) {
      const [rsc, cause] = typeof outcome === 'number' ? [outcome] : outcome;
      taken[index]?.resolve({ rsc, pc: cause === undefined ? undefined : { 'm2m:dbg': cause } });
    }
  }

  /** Never a final status: what failed is the batch, not the message. */
  #failure(): Error {
    const cause: unknown = this.session.signal.reason;
    return unreachable(cause instanceof Error ? cause.message : 'the IN-CSE did not answer for the batch');
  }
}

function isImmediate({ request }: WaitingRequest): boolean {
  return request.ec === EventCategory.immediate;
}
