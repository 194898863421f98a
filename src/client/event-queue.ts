// The events of one subscription that its program has not yet taken.
import type { Fields } from '../protocol/value.js';

const MAX_WAITING = 256;

export class EventQueue {
  readonly #events: Fields[] = [];
  readonly #waiting: (() => void)[] = [];
  #end: { readonly error?: unknown } | undefined;

  /** False if there is no room. */
  offer(event: Fields): boolean {
    if (this.#events.length >= MAX_WAITING) return false;
    this.#events.push(event);
    this.#wake();
    return true;
  }

  /** With an error, the waiting events are still given, and then it is thrown. */
  end(error?: unknown): void {
    if (error === undefined) this.#events.length = 0;
    this.#end ??= { error };
    this.#wake();
  }

  /** Undefined at the end. */
  async take(): Promise<Fields | undefined> {
    while (this.#events.length === 0 && !this.#end)
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
    if (this.#events.length === 0 && this.#end?.error !== undefined) throw this.#end.error;
    return this.#events.shift();
  }

  #wake(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
