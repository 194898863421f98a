import { messageOf } from '../../protocol/errors.js';
import type { Logger } from '../../protocol/logger.js';
import type { MaintenanceTask } from './task.js';
import type { Repository } from '../repository.js';

const INTERVAL_MS = 1000;
/** How long one write of the sweep may keep other requests waiting. */
const SLICE_MS = 4;

/** Runs the maintenance tasks in the background, each in turn, so that a long one holds up no other. */
export class MaintenanceScheduler {
  #timer: NodeJS.Timeout | undefined;
  #round: Promise<void> | undefined;
  #failing = false;

  constructor(
    private readonly repository: Pick<Repository, 'store' | 'clock'>,
    private readonly tasks: readonly MaintenanceTask[],
    private readonly logger: Logger,
  ) {}

  start(): void {
    this.#timer = setInterval(() => {
      this.#round ??= this.#sweep().finally(() => (this.#round = undefined));
    }, INTERVAL_MS).unref();
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#round;
    await this.repository.clock.save();
  }

  /** A task that fails is left until the next round, and the others go on. */
  async #sweep(): Promise<void> {
    const { store, clock } = this.repository;
    const failures = new Map<object, unknown>();
    for (let hasWorked = true; hasWorked && this.#timer;) {
      hasWorked = false;
      for (const task of this.tasks) {
        try {
          if (failures.has(task) || !task.isDue()) continue;
          await store.write(() => slice(task));
          hasWorked = true;
        } catch (error) {
          failures.set(task, error);
        }
      }
    }
    await clock.saveIfDue().catch((error: unknown) => failures.set(clock, error));
    const [first] = failures.values();
    if (failures.size > 0 && !this.#failing)
      this.logger.error({ cause: messageOf(first) }, 'the expiry sweep failed');
    this.#failing = failures.size > 0;
  }
}

function slice(task: MaintenanceTask): void {
  const end = performance.now() + SLICE_MS;
  do task.step();
  while (performance.now() < end && task.isDue());
}
