import { messageOf } from '../protocol/errors.js';
import type { Logger } from '../protocol/logger.js';
import type { Clock } from '../store/clock.js';
import { AGEING } from '../store/indexes.js';
import type { Records } from '../store/records.js';
import type { Store } from '../store/store.js';
import type { Editor } from './editor.js';

const INTERVAL_MS = 1000;
/** How long one write of the sweep may keep other requests waiting. */
const SLICE_MS = 8;

/** Frees the space of what has expired or been deleted. Requests never see either, swept or not. */
export class Sweeper {
  #timer: NodeJS.Timeout | undefined;
  #round: Promise<void> | undefined;
  #failing = false;

  constructor(
    private readonly store: Store,
    private readonly records: Records,
    private readonly editor: Editor,
    private readonly clock: Clock,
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
    try {
      while (this.#timer && (this.#nextDue() || this.records.trash.first()))
        await this.store.write(() => this.#slice());
      await this.clock.saveIfDue();
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.logger.error({ cause: messageOf(error) }, 'the expiry sweep failed');
      this.#failing = true;
    }
  }

  #nextDue(): [time: number, serial: number, position: number] | undefined {
    return this.records.indexes.expiry.first({ end: [this.clock.settled() + 1] })?.key;
  }

  #slice(): void {
    const end = performance.now() + SLICE_MS;
    this.editor.purge();
    for (let due = this.#nextDue(); due; due = performance.now() < end ? this.#nextDue() : undefined) {
      const [, serial, position] = due;
      const resource = this.records.at([serial, position]);
      // What lies in a deleted subtree is left to the purge.
      if (!resource || !this.records.isAttached(resource)) this.records.indexes.expiry.remove(due);
      else if (position === AGEING) this.editor.trim(resource);
      else this.editor.remove(resource, 'expiry');
    }
  }
}
