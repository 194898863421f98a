import { statfsSync } from 'node:fs';

/** Left free on the disk for everything else. */
const RESERVE_BYTES = 128 * 2 ** 20;
/** Allowed however full the disk is, since the store's file usually has free pages. */
const MIN_BYTES = 16 * 2 ** 20;
const DISK_CHECK_MS = 5000;

/** The disk space for what waits to be sent. Messages and readings share it, and each can count on half. */
export class OutboxBudget {
  /** Kept up to date by the outbox and by the backlog. */
  readonly used = { messages: 0, readings: 0 };
  #diskLimit = Infinity;
  #checked = -Infinity;
  #peak = MIN_BYTES;

  constructor(
    private readonly bytes: number,
    private readonly freeBytes: () => number,
  ) {}

  limitFor(part: keyof OutboxBudget['used']): number {
    const total = this.used.messages + this.used.readings;
    const limit = Math.min(this.bytes, this.#limitByDisk(total));
    return Math.max(limit / 2, limit - (total - this.used[part]));
  }

  #limitByDisk(total: number): number {
    if (performance.now() - this.#checked < DISK_CHECK_MS) return this.#diskLimit;
    this.#checked = performance.now();
    // The file never shrinks, so to drop what it has held before would give the disk nothing.
    this.#peak = Math.max(this.#peak, Math.min(total, this.#diskLimit));
    return (this.#diskLimit = Math.max(this.#peak, total + this.freeBytes() - RESERVE_BYTES));
  }
}

/** Infinity if the system cannot tell. */
export function freeBytesIn(directory: string): number {
  try {
    const { bavail, bsize } = statfsSync(directory);
    return bavail * bsize;
  } catch {
    return Infinity;
  }
}
