/** Enough to gain, and few enough that a client has answers to work on meanwhile. */
const LONGEST = 8;

/**
 * Holds items until the end of the turn, or until there are a few, and passes them on together. System calls
 * and request handling each run faster back to back than in turns.
 */
export class Batcher<Item> {
  #items: Item[] = [];
  #isDue = false;

  constructor(private readonly take: (items: readonly Item[]) => void) {}

  add(item: Item): void {
    if (this.#items.push(item) >= LONGEST) return this.flush();
    if (this.#isDue) return;
    this.#isDue = true;
    setImmediate(() => {
      this.#isDue = false;
      this.flush();
    });
  }

  flush(): void {
    const items = this.#items;
    if (items.length === 0) return;
    this.#items = [];
    this.take(items);
  }
}
