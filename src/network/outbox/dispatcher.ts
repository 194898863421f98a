// Sends each lane's messages one at a time, and removes those that are done in batches.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../protocol/errors.js';
import type { Logger } from '../../protocol/logger.js';
import type { Store } from '../../store/store.js';
import { nameOf } from './drop-counter.js';
import type { QueueEntry, TargetQueue, QueueStore } from './queue-store.js';
import { backoffMs, REDELIVER } from '../../util/backoff.js';

/** What was delivered within this time before a crash is sent again. */
const REMOVAL_DELAY_MS = 1000;
const REMOVALS_PER_WRITE = 500;
/** Messages that need no sending must not hold up other work. */
const MESSAGES_PER_TURN = 64;
const CLOSING_PATIENCE_MS = 500;

interface Run {
  ended?: Promise<void>;
  /** Ends the pause, or has the next one skipped. */
  retryNow: () => void;
}

export class OutboxDispatcher {
  readonly #runs = new Map<TargetQueue, Run>();
  readonly #untidy = new Set<TargetQueue>();
  #done = 0;
  #timer: NodeJS.Timeout | undefined;
  #tidying: Promise<void> | undefined;
  #state: 'new' | 'running' | 'closed' = 'new';

  /** `deal` resolves once a message needs no further attempt. */
  constructor(
    private readonly store: Store,
    private readonly queues: QueueStore,
    private readonly logger: Logger,
    private readonly deliver: (lane: TargetQueue, entry: QueueEntry, number: number) => Promise<void>,
  ) {}

  start(): void {
    this.#state = 'running';
    for (const lane of this.queues.lanes.values()) this.run(lane);
  }

  run(lane: TargetQueue): void {
    if (this.#state !== 'running' || this.#runs.has(lane)) return;
    const run: Run = { retryNow() {} };
    this.#runs.set(lane, run);
    run.ended = this.#drain(lane, run);
  }

  retryNow(lane: TargetQueue): void {
    this.#runs.get(lane)?.retryNow();
  }

  async close(): Promise<void> {
    this.#state = 'closed';
    const runs = [...this.#runs.values()];
    for (const run of runs) run.retryNow();
    const patience = new AbortController();
    await Promise.race([
      Promise.all(runs.flatMap(({ ended }) => ended ?? [])),
      sleep(CLOSING_PATIENCE_MS, undefined, { signal: patience.signal }),
    ]);
    patience.abort();
    await this.#tidying;
    await this.#removeDelivered();
  }

  async #drain(lane: TargetQueue, run: Run): Promise<void> {
    // The writer's own response goes first.
    await nextTurn();
    for (let turn = 1; this.#state === 'running'; turn++) {
      let hurried = false;
      run.retryNow = () => void (hurried = true);
      try {
        const next = this.queues.next(lane);
        if (!next) break;
        await this.deliver(lane, next.entry, next.number);
        this.#pass(lane, next.number);
      } catch (error) {
        if (++lane.failures === 1)
          this.logger.info({ target: nameOf(lane), cause: messageOf(error) }, 'delivery must wait');
        if (!hurried) await pause(backoffMs(lane.failures, REDELIVER), run);
      }
      if (turn % MESSAGES_PER_TURN === 0) await nextTurn();
    }
    this.#runs.delete(lane);
  }

  #pass(lane: TargetQueue, number: number): void {
    lane.cursor = Math.max(lane.cursor, number);
    this.#untidy.add(lane);
    if (++this.#done >= REMOVALS_PER_WRITE && this.#state === 'running') void this.#removeDelivered();
    else this.#tidyLater();
  }

  #tidyLater(): void {
    if (this.#state === 'running' && this.#untidy.size > 0)
      this.#timer ??= setTimeout(() => void this.#removeDelivered(), REMOVAL_DELAY_MS).unref();
  }

  #removeDelivered(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return (this.#tidying ??= this.#removeDone().finally(() => {
      this.#tidying = undefined;
      this.#tidyLater();
    }));
  }

  async #removeDone(): Promise<void> {
    this.#done = 0;
    const tidied: TargetQueue[] = [];
    try {
      for (let more = this.#untidy.size > 0; more; tidied.length = 0)
        more = await this.store.write(() => this.#removeSlice(tidied));
    } catch (error) {
      for (const lane of tidied) this.#untidy.add(lane);
      this.logger.debug({ cause: messageOf(error) }, 'delivered messages stay in the outbox for now');
    }
  }

  /** True if it had to leave some. */
  #removeSlice(tidied: TargetQueue[]): boolean {
    let left = REMOVALS_PER_WRITE;
    for (const lane of this.#untidy) {
      // One that has been emptied meanwhile may have a successor under its key.
      if (this.queues.lanes.get(lane.key) === lane)
        left -= this.queues.removeWhile(
          lane,
          (number, { count }) => number <= lane.cursor && count < left,
        ).count;
      if (left === 0) return true;
      this.#untidy.delete(lane);
      tidied.push(lane);
    }
    return false;
  }
}

function pause(milliseconds: number, run: Run): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds).unref();
    run.retryNow = () => {
      clearTimeout(timer);
      resolve();
    };
  });
}
