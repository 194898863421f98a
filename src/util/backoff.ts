/** The retry policy: a pause doubles with each failure, from 250 ms up to `maxMs`. */
export interface Backoff {
  readonly maxMs: number;
  /** The largest part of a pause that is cut off at random, so that a fleet does not retry in step. */
  readonly jitter: number;
}

const FIRST_MS = 250;
/** For a lost broker or registrar, from the start of one attempt to the start of the next. */
export const RECONNECT: Backoff = { maxMs: 15_000, jitter: 1 / 2 };
/** For a message in the outbox. */
export const REDELIVER: Backoff = { maxMs: 15_000, jitter: 1 / 4 };

/** The pause in milliseconds after this many failures in a row, counted from 1. */
export function backoffMs(failures: number, { maxMs, jitter }: Backoff, random = Math.random()): number {
  return Math.min(FIRST_MS * 2 ** (failures - 1), maxMs) * (1 - random * jitter);
}
