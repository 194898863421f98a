// The events of one subscription that its program has not yet taken.
import type { Fields } from '../util/value.js';

const MAX_WAITING = 256;

export class EventQueue {
  readonly #events: Fields[] = [];
  readonly #waiting: (() => void)[] = [];
  #end: { readonly error?: unknown } | undefined;

  add(event: Fields): void {
    if (!this.#end) this.#events.push(event);
    this.#wake();
  }

  async untilRoom(): Promise<void> {
    while (this.#events.length >= MAX_WAITING && !this.#end) await this.#change();
  }

  /** With an error, the waiting events are still given, and then it is thrown. */
  end(error?: unknown): void {
    if (error === undefined) this.#events.length = 0;
    this.#end ??= { error };
    this.#wake();
  }

  /** Undefined at the end. */
  async take(): Promise<Fields | undefined> {
    while (this.#events.length === 0 && !this.#end) await this.#change();
    if (this.#events.length === 0 && this.#end?.error !== undefined) throw this.#end.error;
    this.#wake();
    return this.#events.shift();
  }

  #change(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #wake(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
