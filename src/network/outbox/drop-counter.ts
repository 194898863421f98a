import type { Logger } from '../../protocol/logger.js';
import type { QueueKey } from './message.js';

const QUIET_MS = 60_000;

export type DropReason = 'overflow' | 'expired' | 'refused' | 'withdrawn';

/** Counts the messages that were dropped. It logs the first at once, and then a sum at most once a minute. */
export class DropCounter {
  readonly counts: Record<DropReason, number> = { overflow: 0, expired: 0, refused: 0, withdrawn: 0 };
  #unlogged: Partial<Record<DropReason, number>> = {};
  #latest: QueueKey | undefined;
  #quiet: NodeJS.Timeout | undefined;

  constructor(private readonly logger: Logger) {}

  add(reason: DropReason, queueKey: QueueKey, count = 1): void {
    this.counts[reason] += count;
    this.#unlogged[reason] = (this.#unlogged[reason] ?? 0) + count;
    this.#latest = queueKey;
    if (!this.#quiet) this.#log();
  }

  close(): void {
    this.#log();
    clearTimeout(this.#quiet);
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

/** For the log: a URL's login, path and query may all be secrets. */
export function nameOf({ kind, target }: QueueKey): string {
  return `${kind} for ${target.replace(/^(\w+:\/\/)(?:[^/]*@)?([^/?#]*).*/s, '$1$2')}`;
}
