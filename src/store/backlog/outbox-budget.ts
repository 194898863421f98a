/** Allowed however full the store is. */
const MIN_BYTES = 2 ** 20;
const DISK_CHECK_MS = 5000;

/** The disk space for what waits to be sent. Messages and readings share it, and each can count on half. */
export class OutboxBudget {
  /** Kept up to date by the outbox and by the backlog. */
  readonly used = { messages: 0, readings: 0 };
  #diskLimit = Infinity;
  #checked = -Infinity;
  #peak = MIN_BYTES;

  /** `spareBytes` gives what the store may still grow by. It is negative when room is short. */
  constructor(
    private readonly bytes: number,
    private readonly spareBytes: () => number,
  ) {}

  limitFor(part: keyof OutboxBudget['used']): number {
    const total = this.used.messages + this.used.readings;
    const limit = Math.min(this.bytes, this.#limitByDisk(total));
    return Math.max(limit / 2, limit - (total - this.used[part]));
  }

  #limitByDisk(total: number): number {
    if (performance.now() - this.#checked < DISK_CHECK_MS) return this.#diskLimit;
    this.#checked = performance.now();
    // When something else fills the disk, what waits stops growing but is not given up.
    this.#peak = Math.max(this.#peak, Math.min(total, this.#diskLimit));
    return (this.#diskLimit = Math.max(this.#peak, total + this.spareBytes()));
  }
}
