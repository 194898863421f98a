import type { Core } from '../../cse/core.js';
import { randomId } from '../../resources/build-draft.js';
import { getOwn } from '../../util/value.js';
import { OutboxDispatcher } from './dispatcher.js';
import { DropCounter, type DropReason } from './drop-counter.js';
import {
  type DeliveryAttempt,
  type DeliveryHandler,
  type DeliveryResult,
  EventCategory,
  type OutboxMessage,
  type QueueKey,
} from './message.js';
import { dropUntil } from './overflow.js';
import { type QueueReport, reportOn } from './queue-report.js';
import {
  isFailing,
  QUEUE_BYTES,
  type QueueEntry,
  QueueStore,
  sizeOf,
  type TargetQueue,
} from './queue-store.js';

/** A full outbox frees this much beyond its need, so that it need not drop something at every message. */
const HEADROOM = 1 / 1024;
const PURGES_PER_WRITE = 500;

/** `delivered` is since the start, and `dropped` since the store was made. Delivered messages leave the backlog within about a second. */
export interface OutboxStatus {
  readonly backlog: number;
  readonly bytes: number;
  /** Those with a backlog, and those of them whose last attempt failed. */
  readonly targets: number;
  readonly failingTargets: number;
  readonly delivered: number;
  readonly dropped: number;
  readonly droppedBy: Readonly<Record<DropReason, number>>;
}

/** Keeps messages on disk until their receivers have them: in order for each addressee, at least once. */
export class Outbox {
  #handlers: Readonly<Record<string, DeliveryHandler>> = {};
  readonly #queues: QueueStore;
  readonly #dispatcher: OutboxDispatcher;
  readonly #drops: DropCounter;
  #delivered = 0;

  constructor(private readonly core: Pick<Core, 'settings' | 'logger' | 'store' | 'clock' | 'backlog'>) {
    this.#drops = new DropCounter(core.store, core.logger);
    this.#queues = new QueueStore(core.store, core.backlog.budget, (queue) => this.#dispatcher.run(queue));
    this.#dispatcher = new OutboxDispatcher(core.store, this.#queues, core.logger, {
      deliver: (...next) => this.#deliver(...next),
      onRemoval: () => this.#drops.save(),
      onResult: (queue, result) => {
        queue.failures = 0;
        if (result === 'delivered') this.#delivered++;
        else this.#drops.add(result, queue);
      },
    });
  }

  /** Called once, by gateway.ts. `handlers` are by kind of message. */
  connect(wiring: { handlers: Readonly<Record<string, DeliveryHandler>> }): void {
    this.#handlers = wiring.handlers;
  }

  /** Inside the write of the change that it tells of. It leaves only once that write is on the disk. */
  enqueue(queueKey: QueueKey, message: OutboxMessage): void {
    const { clock, backlog } = this.core;
    const request = { ...message.request, rqi: message.request.rqi ?? randomId('') };
    this.#queues.append(queueKey, { ...message, request }, clock.runningTime());
    const limit = backlog.budget.limitFor('messages');
    if (this.#queues.total.bytes <= limit) return;
    dropUntil(this.#queues, limit * (1 - HEADROOM), (queue, count) =>
      this.#drops.addInWrite('overflow', queue, count),
    );
  }

  /** Like `enqueue`, but false where it would exceed the bytes in `most`, or push out another message. */
  tryEnqueue(queueKey: QueueKey, message: OutboxMessage, most: { kind: number; queueKey: number }): boolean {
    const { total, kinds } = this.#queues;
    const queue = this.#queues.find(queueKey);
    const bytes = sizeOf(message) + (queue ? 0 : QUEUE_BYTES);
    const fits =
      (queue?.bytes ?? 0) + bytes <= most.queueKey &&
      (kinds.get(queueKey.kind) ?? 0) + bytes <= most.kind &&
      total.bytes + bytes <= this.core.backlog.budget.limitFor('messages');
    if (fits) this.enqueue(queueKey, message);
    return fits;
  }

  /** Whether a message enqueued now would have others before it. */
  isWaiting(queueKey: QueueKey): boolean {
    const queue = this.#queues.find(queueKey);
    return queue !== undefined && (queue.unfinished > 0 || queue.cursor < queue.durable);
  }

  /** The messages that are stored for one queue, oldest first. */
  *messagesFor(queueKey: QueueKey): Generator<OutboxMessage> {
    const queue = this.#queues.find(queueKey);
    if (queue) yield* this.#queues.entriesOf(queue);
  }

  /** Inside a write, before the start: hands over and removes up to `most` of a queue's messages, and gives the count. */
  takeOut(queueKey: QueueKey, most: number, take: (message: OutboxMessage) => void): number {
    const queue = this.#queues.find(queueKey);
    let left = most;
    for (const message of this.messagesFor(queueKey)) {
      take(message);
      if (--left === 0) break;
    }
    return queue ? this.#queues.removeWhile(queue, (_number, { count }) => count < most).count : 0;
  }

  /** The number of the latest message, for use with `isPast`. */
  get lastSequence(): number {
    return this.#queues.last;
  }

  /** Whether no message from before this mark still waits. After a restart it may be slow to say so. */
  isPast(mark: number): boolean {
    for (const { cursor } of this.#queues.byKey.values()) if (cursor < mark) return false;
    return true;
  }

  /** Has the waiting messages tried at once, in the queues that pass a test. */
  retry(which: (queueKey: QueueKey) => boolean = () => true): void {
    for (const queue of this.#queues.byKey.values()) if (which(queue)) this.#dispatcher.retryNow(queue);
  }

  /** Drops what waits in a queue now, and gives the count. A message that is in flight may still arrive. */
  async purge(queueKey: QueueKey): Promise<number> {
    const mark = this.#queues.last;
    let purged = 0;
    const purgeSlice = (): boolean => {
      const queue = this.#queues.find(queueKey);
      if (!queue) return false;
      let unsent = 0;
      const { count } = this.#queues.removeWhile(queue, (number, removed) => {
        const isWanted = number <= mark && removed.count < PURGES_PER_WRITE;
        if (isWanted && number > queue.cursor) unsent++;
        return isWanted;
      });
      if (unsent > 0) this.#drops.addInWrite('purged', queue, unsent);
      purged += unsent;
      return count === PURGES_PER_WRITE;
    };
    for (let more = true; more;) more = await this.core.store.write(purgeSlice);
    return purged;
  }

  /** The queues in which something waits. */
  reports(): QueueReport[] {
    return [...this.#queues.byKey.values()].flatMap(
      (queue) => reportOn(this.#queues, queue, this.core.clock) ?? [],
    );
  }

  status(): OutboxStatus {
    const { total, byKey } = this.#queues;
    const droppedBy = { ...this.#drops.counts };
    return {
      backlog: total.count,
      bytes: total.bytes,
      targets: byKey.size,
      failingTargets: [...byKey.values()].filter(isFailing).length,
      delivered: this.#delivered,
      dropped: Object.values(droppedBy).reduce((sum, count) => sum + count),
      droppedBy,
    };
  }

  start(): void {
    this.#dispatcher.start();
  }

  async close(): Promise<void> {
    await this.#dispatcher.close();
    this.#drops.close();
  }

  async #deliver(
    queue: TargetQueue,
    entry: QueueEntry,
    number: number,
    attempt: DeliveryAttempt,
  ): Promise<DeliveryResult | undefined> {
    const { clock, settings } = this.core;
    if (entry.queued + settings.delivery.outboxAge * 1000 <= clock.runningTime()) return 'expired';
    const handler = getOwn(this.#handlers, queue.kind);
    if (!handler) throw new Error(`nothing carries messages of the kind ${queue.kind}`);
    if (queue.failures > 0) queue.missed = queue.durable;
    let { request } = entry;
    if (entry.series !== undefined && number <= queue.missed) {
      if (!this.#queues.isNewest(queue, entry.series, number)) return undefined;
      if (entry.patient) request = { ...request, ec: EventCategory.latest };
    }
    return handler(queue.target, { request, note: entry.note }, attempt);
  }
}
