import type { Logger } from '../../protocol/logger.js';
import type { Store } from '../../store/store.js';
import type { Table } from '../../store/table.js';
import type { QueueKey } from './message.js';
import { shownTarget } from './redaction.js';

const QUIET_MS = 60_000;
const REASONS = ['overflow', 'expired', 'refused', 'withdrawn', 'purged'] as const;

export type DropReason = (typeof REASONS)[number];
type Counts = Partial<Record<DropReason, number>>;

/** Counts the dropped messages, across restarts. It logs the first at once, and then a sum at most once a minute. */
export class DropCounter {
  readonly counts: Record<DropReason, number> = {
    overflow: 0,
    expired: 0,
    refused: 0,
    withdrawn: 0,
    purged: 0,
  };
  readonly #stored: Table<DropReason, number>;
  #unsaved: Counts = {};
  #unlogged: Counts = {};
  #latest: QueueKey | undefined;
  #quiet: NodeJS.Timeout | undefined;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
  ) {
    this.#stored = store.table('outbox-dropped');
    for (const reason of REASONS) this.counts[reason] = this.#stored.get(reason) ?? 0;
  }

  /** For a message that is removed later, in a write that calls `save`. */
  add(reason: DropReason, queueKey: QueueKey): void {
    increase(this.#unsaved, reason, 1);
    this.#count(reason, queueKey, 1);
  }

  /** Inside the write that removes the messages. */
  addInWrite(reason: DropReason, queueKey: QueueKey, count: number): void {
    this.#save(reason, count);
    this.store.afterWrite((committed) => {
      if (committed) this.#count(reason, queueKey, count);
    });
  }

  /** Inside a write. */
  save(): void {
    for (const reason of REASONS) {
      const count = this.#unsaved[reason];
      if (!count) continue;
      this.#unsaved[reason] = 0;
      this.store.afterWrite((committed) => {
        if (!committed) increase(this.#unsaved, reason, count);
      });
      this.#save(reason, count);
    }
  }

  close(): void {
    this.#log();
    clearTimeout(this.#quiet);
  }

  #save(reason: DropReason, count: number): void {
    this.#stored.put(reason, (this.#stored.get(reason) ?? 0) + count);
  }

  #count(reason: DropReason, queueKey: QueueKey, count: number): void {
    increase(this.counts, reason, count);
    increase(this.#unlogged, reason, count);
    this.#latest = queueKey;
    if (!this.#quiet) this.#log();
  }

  #log(): void {
    clearTimeout(this.#quiet);
    this.#quiet = undefined;
    if (!this.#latest) return;
    this.logger.warn({ ...this.#unlogged, latest: nameOf(this.#latest) }, 'the outbox dropped messages');
    this.#unlogged = {};
    this.#latest = undefined;
    this.#quiet = setTimeout(() => this.#log(), QUIET_MS).unref();
  }
}

function increase(counts: Counts, reason: DropReason, count: number): void {
  counts[reason] = (counts[reason] ?? 0) + count;
}

/** For the log. */
export function nameOf({ kind, target }: QueueKey): string {
  return `${kind} for ${shownTarget(target)}`;
}
