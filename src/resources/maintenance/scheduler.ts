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

  async #sweep(): Promise<void> {
    const { store, clock } = this.repository;
    const due = (): MaintenanceTask[] => (this.#timer ? this.tasks.filter((task) => task.isDue()) : []);
    try {
      for (let waiting = due(); waiting.length > 0; waiting = due()) {
        for (const task of waiting) await store.write(() => slice(task));
      }
      await clock.saveIfDue();
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.logger.error({ cause: messageOf(error) }, 'the expiry sweep failed');
      this.#failing = true;
    }
  }
}

function slice(task: MaintenanceTask): void {
  const end = performance.now() + SLICE_MS;
  do task.step();
  while (performance.now() < end && task.isDue());
}
