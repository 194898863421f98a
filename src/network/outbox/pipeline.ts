import { setImmediate as nextTurn } from 'node:timers/promises';
import type { DeliveryAttempt } from './message.js';
import type { QueueEntry, QueueStore, TargetQueue } from './queue-store.js';

const FIRST_IN_FLIGHT = 64;
const MAX_IN_FLIGHT = 1024;
const MAX_BYTES_IN_FLIGHT = 1 << 20;
/** Messages that need no sending must not hold up other work. */
const MESSAGES_PER_TURN = 64;

export interface PipelineHooks<Result> {
  isRunning(): boolean;
  /** Resolves once a message needs no further attempt. */
  deliver(entry: QueueEntry, number: number, attempt: DeliveryAttempt): Promise<Result>;
  /** Called in the order of the queue, and for none after one that has failed. */
  onDone(number: number, result: Result): void;
}

/** Sends one queue's messages in order: one at a time, or more where an attempt says that the next may proceed. */
export class DeliveryPipeline<Result> {
  /** Call when the queue has grown. */
  wake: () => void = () => {};

  constructor(
    private readonly queues: QueueStore,
    private readonly queue: TargetQueue,
    private readonly hooks: PipelineHooks<Result>,
  ) {}

  /** Resolves when the queue is empty, and rejects with the first failure. */
  async run(): Promise<void> {
    const { queue, hooks } = this;
    // A receiver that has just failed gets a single message, until it has taken that.
    let limit = queue.failures > 0 ? 1 : FIRST_IN_FLIGHT;
    let [count, bytes, started, isOpen] = [0, 0, 0, true];
    let hasFailed = false;
    let done: Promise<void> = Promise.resolve();
    let after: DeliveryAttempt['after'];
    for (let turn = 1; !hasFailed && hooks.isRunning(); turn++) {
      const hasRoom = count === 0 || (isOpen && count < limit && bytes < MAX_BYTES_IN_FLIGHT);
      const next = hasRoom ? this.queues.next(queue, started) : undefined;
      if (!next && count === 0) return;
      if (!next) {
        await new Promise<void>((resolve) => (this.wake = resolve));
        continue;
      }
      const { number, entry } = next;
      const id = `${entry.queued.toString(36)}.${number.toString(36)}`;
      const open = (): void => {
        isOpen ||= started === number;
        this.wake();
      };
      const proceed = (): void => {
        after = { id, done: own };
        open();
      };
      [count, bytes, started, isOpen] = [count + 1, bytes + entry.bytes, number, false];
      const attempt = { id, queue: queue.key, tenant: queue.target, after, proceed };
      // After this turn, so that `own` is set by the time that the attempt proceeds.
      const result = Promise.resolve().then(() => hooks.deliver(entry, number, attempt));
      const own: Promise<void> = (done = done
        .then(() => result)
        .then((outcome) => {
          hooks.onDone(number, outcome);
          [count, bytes, limit] = [count - 1, bytes - entry.bytes, Math.min(MAX_IN_FLIGHT, limit + 3)];
          if (after?.id === id) after = undefined;
          this.wake();
        }));
      result.then(open, () => undefined);
      own.catch(() => {
        hasFailed = true;
        this.wake();
      });
      if (turn % MESSAGES_PER_TURN === 0) await nextTurn();
    }
    await done;
  }
}
