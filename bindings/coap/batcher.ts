/** Small enough that a client has responses to work on while the next batch is handled. */
const MAX_BATCH = 8;

/**
 * Collects items until the batch is full or the turn of the event loop ends, and passes them on together.
 * Under load this saves processor time, because system calls and request handling no longer alternate.
 */
export class Batcher<Item> {
  readonly #items: Item[] = [];
  #isScheduled = false;

  constructor(private readonly take: (items: readonly Item[]) => void) {}

  add(item: Item): void {
    if (this.#items.push(item) >= MAX_BATCH) return this.flush();
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setImmediate(() => {
      this.#isScheduled = false;
      this.flush();
    });
  }

  flush(): void {
    if (this.#items.length > 0) this.take(this.#items.splice(0));
  }
}
