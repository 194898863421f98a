// Stores the events that subscriptions with `bn` (batchNotify) have collected but not yet sent.
import type { Core } from '../../cse/core.js';
import { messageOf } from '../../protocol/errors.js';
import { estimateBytes } from '../../store/resource.js';
import { prefixed, type Table } from '../../store/table.js';
import type { Event } from './queued-notification.js';
import type { CountAndDuration } from './criteria.js';

/** A batch is sent early at about this size, so that a receiver can still accept it. */
const MAX_BATCH_BYTES = 192 << 10;
const MAX_TIMER_MS = 3_600_000;
const RETRY_MS = 5000;

/** Batches are known by the serial of their subscription. */
export class NotificationBatches {
  readonly #heads: Table<number, { count: number; bytes: number; began: number; due: number }>;
  readonly #events: Table<[subscription: number, place: number], Event>;
  readonly #timers = new Map<number, NodeJS.Timeout>();
  #running = false;

  /** `onDue` is called inside a write. */
  constructor(
    private readonly core: Pick<Core, 'logger' | 'store' | 'clock'>,
    private readonly onDue: (subscription: number) => void,
  ) {
    this.#heads = core.store.table('batches');
    this.#events = core.store.table('batch-events');
  }

  /** Inside a write, as is `take`. True once the batch is full. */
  add(subscription: number, event: Event, span: CountAndDuration, latestOnly: boolean): boolean {
    const { clock, store } = this.core;
    const began = clock.now();
    const before = this.#heads.get(subscription) ?? {
      count: 0,
      bytes: 0,
      began,
      due: began + span.milliseconds,
    };
    const count = before.count + 1;
    const bytes = (latestOnly ? 0 : before.bytes) + estimateBytes(event);
    this.#heads.put(subscription, { ...before, count, bytes });
    this.#events.put([subscription, latestOnly ? 0 : count], event);
    if (count === 1) store.afterWrite(() => this.#schedule(subscription));
    return count >= span.count || (!latestOnly && bytes >= MAX_BATCH_BYTES);
  }

  take(subscription: number): Event[] {
    if (!this.#heads.get(subscription)) return [];
    const entries = [...this.#events.entries(prefixed(subscription))];
    for (const { key } of entries) this.#events.remove(key);
    this.#heads.remove(subscription);
    this.core.store.afterWrite(() => this.#schedule(subscription));
    return entries.map(({ value }) => value);
  }

  start(): void {
    this.#running = true;
    for (const { key } of this.#heads.entries()) this.#schedule(key);
  }

  close(): void {
    this.#running = false;
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  /** Sets or clears the subscription's timer to match the stored batch. */
  #schedule(subscription: number, minDelayMs = 0): void {
    clearTimeout(this.#timers.get(subscription));
    this.#timers.delete(subscription);
    const left = this.#running ? this.#timeLeft(subscription) : undefined;
    if (left === undefined) return;
    const delay = Math.min(Math.max(left, minDelayMs), MAX_TIMER_MS);
    this.#timers.set(subscription, setTimeout(() => void this.#flushIfDue(subscription), delay).unref());
  }

  async #flushIfDue(subscription: number): Promise<void> {
    try {
      await this.core.store.write(() => {
        if ((this.#timeLeft(subscription) ?? Infinity) <= 0) this.onDue(subscription);
      });
      this.#schedule(subscription);
    } catch (error) {
      this.core.logger.debug({ cause: messageOf(error) }, 'a batch of notifications must wait');
      this.#schedule(subscription, RETRY_MS);
    }
  }

  #timeLeft(subscription: number): number | undefined {
    const head = this.#heads.get(subscription);
    const now = this.core.clock.now();
    // A batch that began during a forward jump of the clock is due now, instead of waiting for that date.
    return head && (head.began - now > head.due - head.began ? 0 : head.due - now);
  }
}
