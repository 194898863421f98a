import type { Store } from './store.js';
import type { Table } from './table.js';

/** A numbered list on disk. It keeps what a reader has not yet confirmed, and the last `kept` entries that it has. */
export class ConfirmedList<Entry> {
  readonly #entries: Table<number, Entry>;
  readonly #confirmed: Table<string, number>;

  constructor(
    store: Store,
    private readonly name: string,
    private readonly kept: number,
  ) {
    this.#entries = store.table(name);
    this.#confirmed = store.table('journals');
  }

  get last(): number {
    return this.#entries.first({ reverse: true })?.key ?? 0;
  }

  get confirmed(): number {
    return this.#confirmed.get(this.name) ?? 0;
  }

  after(number: number): Generator<{ key: number; value: Entry }> {
    return this.#entries.entries({ start: number + 1 });
  }

  /** The confirmed entries, newest first. */
  history(): Generator<{ key: number; value: Entry }> {
    return this.#entries.entries({ start: this.confirmed, reverse: true });
  }

  /** Inside a write, as is the next. Gives its number. */
  append(entry: Entry): number {
    const number = this.last + 1;
    this.#entries.put(number, entry);
    return number;
  }

  confirm(number: number): void {
    if (number <= this.confirmed) return;
    this.#confirmed.put(this.name, number);
    for (const { key } of this.#entries.entries({ end: number - this.kept + 1 })) this.#entries.remove(key);
  }
}
