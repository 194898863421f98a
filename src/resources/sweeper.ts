import { messageOf } from '../protocol/errors.js';
import type { Logger } from '../protocol/logger.js';
import type { Chore } from './chore.js';
import type { Repository } from './repository.js';

const INTERVAL_MS = 1000;
/** How long one write of the sweep may keep other requests waiting. */
const SLICE_MS = 4;

/** Does the repository's chores in the background, each in turn, so that a long one holds up no other. */
export class Sweeper {
  #timer: NodeJS.Timeout | undefined;
  #round: Promise<void> | undefined;
  #failing = false;

  constructor(
    private readonly repository: Repository,
    private readonly logger: Logger,
  ) {}

  start(): void {
    this.#timer = setInterval(() => {
      this.#round ??= this.#sweep().finally(() => (this.#round = undefined));
    }, INTERVAL_MS).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#round;
  }

  async #sweep(): Promise<void> {
    const { store, clock, chores } = this.repository;
    const due = (): Chore[] => (this.#timer ? chores.filter((chore) => chore.isDue()) : []);
    try {
      for (let waiting = due(); waiting.length > 0; waiting = due()) {
        for (const chore of waiting) await store.write(() => slice(chore));
      }
      await clock.saveIfDue();
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.logger.error({ cause: messageOf(error) }, 'the expiry sweep failed');
      this.#failing = true;
    }
  }
}

function slice(chore: Chore): void {
  const end = performance.now() + SLICE_MS;
  do chore.step();
  while (performance.now() < end && chore.isDue());
}
