import { FairQueue } from './fair-queue.js';

/** About a tenth of a second's work, in readings. */
const MAX_RUNNING = 1000;
/** What live traffic brings, as against a backlog. */
const SMALL = 50;

/**
 * Lets a fleet's batches into the store a few at a time, and gives small ones every second turn. All at once, they
 * would make one commit of a minute, in which the IN-CSE answers nothing and every gateway gives up its link.
 */
export class AdmissionQueue {
  readonly #waiting = new FairQueue<() => void>();
  #running = 0;

  async run<T>(gateway: string, cost: number, work: () => Promise<T>): Promise<T> {
    await new Promise<void>((resolve) => {
      const admit = (): void => {
        this.#running += cost;
        resolve();
      };
      this.#waiting.add({ item: admit, tenant: gateway }, cost <= SMALL ? 'idle' : 'busy');
      this.#admit();
    });
    try {
      return await work();
    } finally {
      this.#running -= cost;
      this.#admit();
    }
  }

  #admit(): void {
    for (let next; this.#running < MAX_RUNNING && (next = this.#waiting.next());) next.item();
  }
}
