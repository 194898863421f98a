// Sends each queue's messages in order, and removes those that are done in batches.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../protocol/errors.js';
import type { Logger } from '../../protocol/logger.js';
import type { Store } from '../../store/store.js';
import { nameOf } from './drop-counter.js';
import { type DeliveryAttempt, type DeliveryResult, Postponed } from './message.js';
import { DeliveryPipeline } from './pipeline.js';
import type { QueueEntry, TargetQueue, QueueStore } from './queue-store.js';
import { shownCause } from './redaction.js';
import { backoffMs, REDELIVER } from '../../util/backoff.js';

/** What was delivered within this time before a crash is sent again. */
const REMOVAL_DELAY_MS = 1000;
const REMOVALS_PER_WRITE = 500;
const CLOSE_TIMEOUT_MS = 500;

interface Run {
  ended?: Promise<void>;
  /** Ends the pause, or has the next one skipped. */
  retryNow: () => void;
  pipeline?: DeliveryPipeline<DeliveryResult | undefined>;
}

export interface DispatchHooks {
  /** Resolves once a message needs no further attempt: with nothing if a newer one has replaced it. */
  deliver(
    queue: TargetQueue,
    entry: QueueEntry,
    number: number,
    attempt: DeliveryAttempt,
  ): Promise<DeliveryResult | undefined>;
  onResult(queue: TargetQueue, result: DeliveryResult): void;
  /** Inside each write that removes messages with a result. */
  onRemoval(): void;
}

export class OutboxDispatcher {
  readonly #runs = new Map<TargetQueue, Run>();
  readonly #awaitingRemoval = new Set<TargetQueue>();
  #done = 0;
  #timer: NodeJS.Timeout | undefined;
  #removing: Promise<void> | undefined;
  #state: 'new' | 'running' | 'closed' = 'new';

  constructor(
    private readonly store: Store,
    private readonly queues: QueueStore,
    private readonly logger: Logger,
    private readonly hooks: DispatchHooks,
  ) {}

  start(): void {
    this.#state = 'running';
    for (const queue of this.queues.byKey.values()) this.run(queue);
  }

  run(queue: TargetQueue): void {
    if (this.#state !== 'running' || this.#runs.has(queue)) return this.#runs.get(queue)?.pipeline?.wake();
    const run: Run = { retryNow() {} };
    this.#runs.set(queue, run);
    run.ended = this.#drain(queue, run);
  }

  retryNow(queue: TargetQueue): void {
    this.#runs.get(queue)?.retryNow();
  }

  async close(): Promise<void> {
    this.#state = 'closed';
    const runs = [...this.#runs.values()];
    for (const run of runs) run.retryNow();
    const timeout = new AbortController();
    await Promise.race([
      Promise.all(runs.flatMap(({ ended }) => ended ?? [])),
      sleep(CLOSE_TIMEOUT_MS, undefined, { signal: timeout.signal }),
    ]);
    timeout.abort();
    await this.#removing;
    await this.#removeDelivered();
  }

  async #drain(queue: TargetQueue, run: Run): Promise<void> {
    // The writer's own response goes first.
    await nextTurn();
    const pipeline = (run.pipeline = new DeliveryPipeline(this.queues, queue, {
      isRunning: () => this.#state === 'running',
      deliver: (...message) => this.hooks.deliver(queue, ...message),
      onDone: (number, result) => {
        if (result) this.hooks.onResult(queue, result);
        this.#pass(queue, number);
      },
    }));
    while (this.#state === 'running') {
      let skipPause = false;
      run.retryNow = () => void (skipPause = true);
      try {
        if (!this.queues.next(queue)) break;
        await pipeline.run();
      } catch (error) {
        queue.lastError = error;
        if (++queue.failures === 1)
          this.logger.info(
            { target: nameOf(queue), cause: shownCause(messageOf(error), queue.target) },
            'delivery must wait',
          );
        const delayMs = error instanceof Postponed ? error.delayMs : Infinity;
        if (!skipPause) await pause(Math.min(delayMs, backoffMs(queue.failures, REDELIVER)), run);
      }
    }
    this.#runs.delete(queue);
  }

  #pass(queue: TargetQueue, number: number): void {
    queue.cursor = Math.max(queue.cursor, number);
    this.#awaitingRemoval.add(queue);
    if (++this.#done >= REMOVALS_PER_WRITE && this.#state === 'running') void this.#removeDelivered();
    else this.#removeLater();
  }

  #removeLater(): void {
    if (this.#state === 'running' && this.#awaitingRemoval.size > 0)
      this.#timer ??= setTimeout(() => void this.#removeDelivered(), REMOVAL_DELAY_MS).unref();
  }

  #removeDelivered(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return (this.#removing ??= this.#removeDone().finally(() => {
      this.#removing = undefined;
      this.#removeLater();
    }));
  }

  async #removeDone(): Promise<void> {
    this.#done = 0;
    const cleared: TargetQueue[] = [];
    try {
      for (let more = this.#awaitingRemoval.size > 0; more; cleared.length = 0)
        more = await this.store.write(() => this.#removeSlice(cleared));
    } catch (error) {
      for (const queue of cleared) this.#awaitingRemoval.add(queue);
      this.logger.debug({ cause: messageOf(error) }, 'delivered messages stay in the outbox for now');
    }
  }

  /** True if it had to leave some. */
  #removeSlice(cleared: TargetQueue[]): boolean {
    this.hooks.onRemoval();
    let left = REMOVALS_PER_WRITE;
    for (const queue of this.#awaitingRemoval) {
      // One that has been emptied meanwhile may have a successor under its key.
      if (this.queues.byKey.get(queue.key) === queue)
        left -= this.queues.removeWhile(
          queue,
          (number, { count }) => number <= queue.cursor && count < left,
        ).count;
      if (left === 0) return true;
      this.#awaitingRemoval.delete(queue);
      cleared.push(queue);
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
