import type { Core } from '../../cse/core.js';
import { randomId } from '../../resources/build-draft.js';
import { getOwn } from '../../util/value.js';
import { OutboxDispatcher } from './dispatcher.js';
import { DropCounter, type DropListener, type DropReason } from './drop-counter.js';
import { type DeliveryHandler, EventCategory, type OutboxMessage, type QueueKey } from './message.js';
import { LANE_BYTES, type QueueEntry, QueueStore, sizeOf, type TargetQueue } from './queue-store.js';

/** A full outbox frees this much beyond its need, so that it does not look for a victim at every message. */
const HEADROOM = 1 / 1024;

/** The counts are since the start. Delivered messages leave the backlog within about a second. */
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
  readonly #losses: DropCounter;
  #delivered = 0;

  constructor(private readonly core: Pick<Core, 'settings' | 'logger' | 'store' | 'clock'>) {
    this.#losses = new DropCounter(core.logger);
    this.#queues = new QueueStore(core.store, (lane) => this.#dispatcher.run(lane));
    this.#dispatcher = new OutboxDispatcher(core.store, this.#queues, core.logger, (...next) =>
      this.#deal(...next),
    );
  }

  /** Called once, by gateway.ts. `handlers` are by kind of message. Listeners run outside any write, and must not throw. */
  connect(wiring: {
    handlers: Readonly<Record<string, DeliveryHandler>>;
    dropListeners: readonly DropListener[];
  }): void {
    this.#handlers = wiring.handlers;
    this.#losses.listeners.push(...wiring.dropListeners);
  }

  /** Inside the write of the change that it tells of. It leaves only once that write is on the disk. */
  enqueue(addressee: QueueKey, message: OutboxMessage): void {
    const { clock, settings } = this.core;
    const request = { ...message.request, rqi: message.request.rqi ?? randomId('') };
    this.#queues.append(addressee, { ...message, request }, clock.now());
    const { outboxBytes } = settings.delivery;
    if (this.#queues.total.bytes > outboxBytes) this.#dropOldest(outboxBytes * (1 - HEADROOM));
  }

  /** Like `post`, but false where it would exceed the bytes in `most`, or push out another message. */
  tryEnqueue(
    addressee: QueueKey,
    message: OutboxMessage,
    most: { kind: number; addressee: number },
  ): boolean {
    const { total, kinds } = this.#queues;
    const lane = this.#queues.find(addressee);
    const bytes = sizeOf(message) + (lane ? 0 : LANE_BYTES);
    const fits =
      (lane?.bytes ?? 0) + bytes <= most.addressee &&
      (kinds.get(addressee.kind) ?? 0) + bytes <= most.kind &&
      total.bytes + bytes <= this.core.settings.delivery.outboxBytes;
    if (fits) this.enqueue(addressee, message);
    return fits;
  }

  /** Whether a message posted now would have others before it. */
  isWaiting(addressee: QueueKey): boolean {
    const lane = this.#queues.find(addressee);
    return lane !== undefined && (lane.unfinished > 0 || lane.cursor < lane.durable);
  }

  /** Stands for all that has been posted so far. */
  get lastSequence(): number {
    return this.#queues.last;
  }

  /** Whether no message from before this mark still waits. After a restart it may be slow to say so. */
  isPast(mark: number): boolean {
    for (const { cursor } of this.#queues.lanes.values()) if (cursor < mark) return false;
    return true;
  }

  /** Has the waiting messages tried at once: those for one addressee, or for all that pass a test. */
  retry(which: QueueKey | ((addressee: QueueKey) => boolean) = () => true): void {
    const lanes =
      typeof which === 'function'
        ? [...this.#queues.lanes.values()].filter(which)
        : [this.#queues.find(which)];
    for (const lane of lanes) if (lane) this.#dispatcher.retryNow(lane);
  }

  status(): OutboxStatus {
    const { total, lanes } = this.#queues;
    const droppedBy = { ...this.#losses.counts };
    return {
      backlog: total.count,
      bytes: total.bytes,
      targets: lanes.size,
      failingTargets: [...lanes.values()].filter(isFailing).length,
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
    this.#losses.close();
  }

  async #deal(lane: TargetQueue, entry: QueueEntry, number: number): Promise<void> {
    const { clock, settings } = this.core;
    if (entry.queued + settings.delivery.outboxAge * 1000 <= clock.safeExpiryTime())
      return this.#losses.add('expired', lane);
    const carrier = getOwn(this.#handlers, lane.kind);
    if (!carrier) throw new Error(`nothing carries messages of the kind ${lane.kind}`);
    if (isFailing(lane)) lane.missed = lane.durable;
    let { request } = entry;
    if (entry.series !== undefined && number <= lane.missed) {
      if (!this.#queues.isNewest(lane, entry.series, number)) return;
      if (entry.patient) request = { ...request, ec: EventCategory.latest };
    }
    const verdict = await carrier(lane.target, { request, note: entry.note });
    lane.failures = 0;
    if (verdict === 'delivered') this.#delivered++;
    else this.#losses.add(verdict, lane);
  }

  /** Drops the oldest messages of the longest backlog. While dead targets hold most, it is one of theirs. */
  #dropOldest(goal: number): void {
    const { lanes } = this.#queues;
    // An emptied lane still counts until its write has ended, but has nothing more to give.
    const filled = (): TargetQueue[] => [...lanes.values()].filter(({ count }) => count > 0);
    for (let all = filled(); bytesOf(all) > goal; all = filled()) {
      const failing = all.filter(isFailing);
      const victim = (bytesOf(failing) > goal / 2 ? failing : all).reduce(larger);
      const excess = bytesOf(all) - goal;
      let unsent = 0;
      const removed = this.#queues.removeWhile(victim, (number, { bytes }) => {
        if (bytes < excess && number > victim.cursor) unsent++;
        return bytes < excess;
      });
      if (removed.count === 0) return;
      this.core.store.afterWrite((committed) => {
        if (committed && unsent > 0) this.#losses.add('overflow', victim, unsent);
      });
    }
  }
}

function isFailing({ failures }: TargetQueue): boolean {
  return failures > 0;
}

function bytesOf(lanes: readonly TargetQueue[]): number {
  return lanes.reduce((sum, { bytes }) => sum + bytes, 0);
}

function larger(first: TargetQueue, second: TargetQueue): TargetQueue {
  return second.bytes > first.bytes ? second : first;
}
