// Tells a Postern IN-CSE this gateway's status: at each check, and sooner when it has changed.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import * as v from 'valibot';
import type { Clock } from '../../store/guarded-clock.js';
import { asNumber, type Fields } from '../../util/value.js';
import { type StatusAnswer, statusAnswerSchema } from './batch-format.js';
import type { BatchSender } from './batch-sender.js';

/** The pause between two looks at the status doubles from the first to the longest. */
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 5000;
/** A look costs more with each container, so the pause is at least this many times as long as the look. */
const PAUSE_PER_COST = 200;
/** Counts that keep changing are reported at most this often. */
const COUNTS_INTERVAL_MS = 60_000;
const CLOCK_STEP_MS = 2000;
/** While there is a clone, reports show the IN-CSE that this gateway still runs. */
const CLONE_INTERVAL_MS = 10_000;

export class StatusReporter {
  #told: Fields;
  #toldSkew: number;
  #toldAt = performance.now();
  #countsToldAt = -Infinity;
  #hasClone: boolean;
  #wake = new AbortController();

  /** `greeted` is the status that the greeting held. */
  constructor(
    private readonly clock: Pick<Clock, 'now' | 'skew'>,
    readonly batches: BatchSender,
    private readonly status: () => Fields,
    private readonly onAnswer: (answer: StatusAnswer) => void,
    greeted: Fields,
  ) {
    this.#told = greeted;
    this.#hasClone = batches.welcome.hasClone === true;
    this.#toldSkew = clock.skew();
  }

  /** Until the session ends, which it throws. An IN-CSE that has restarted refuses a report, and so ends it. */
  async run(signal: AbortSignal, checkIntervalMs: number, isLinkUp: () => boolean): Promise<never> {
    signal.addEventListener('abort', () => this.#wake.abort());
    for (let pause = FIRST_PAUSE_MS; ;) {
      signal.throwIfAborted();
      const intervalMs = Math.min(checkIntervalMs, this.#hasClone ? CLONE_INTERVAL_MS : Infinity);
      const left = this.#toldAt + intervalMs - performance.now();
      const wait = left > 0 ? Math.min(pause, left) : FIRST_PAUSE_MS;
      await sleep(wait, undefined, { signal: this.#wake.signal }).catch(() => signal.throwIfAborted());
      if (this.#wake.signal.aborted) [this.#wake, this.#toldAt] = [new AbortController(), -Infinity];
      const began = performance.now();
      const status = this.status();
      pause = Math.max(Math.min(2 * pause, LONGEST_PAUSE_MS), PAUSE_PER_COST * (performance.now() - began));
      if (isLinkUp() && (began >= this.#toldAt + intervalMs || this.#isNews(status)))
        await this.#send(status, false);
    }
  }

  /** A burst of calls makes one report. */
  reportSoon(): void {
    this.#wake.abort();
  }

  report(isStopping = false): Promise<void> {
    return this.#send(this.status(), isStopping);
  }

  /** A backlog that drains is news each time it has halved, so that its end is told at once. */
  #isNews(status: Fields): boolean {
    if (Math.abs(this.clock.skew() - this.#toldSkew) >= CLOCK_STEP_MS) return true;
    if (isDeepStrictEqual(status, this.#told)) return false;
    const { backlog, dropped } = this.#told;
    if (!isDeepStrictEqual({ ...status, backlog, dropped }, this.#told)) return true;
    if (2 * (asNumber(status.backlog) ?? 0) < (asNumber(backlog) ?? 0)) return true;
    if (performance.now() - this.#countsToldAt < COUNTS_INTERVAL_MS) return false;
    this.#countsToldAt = performance.now();
    return true;
  }

  /** A status that has not changed is left out, which keeps an idle uplink cheap. */
  async #send(status: Fields, isStopping: boolean): Promise<void> {
    const changed = isDeepStrictEqual(status, this.#told) ? null : status;
    [this.#told, this.#toldSkew, this.#toldAt] = [status, this.clock.skew(), performance.now()];
    const report = [this.clock.now(), changed, ...(isStopping ? [true] : [])];
    const answer = await this.batches.send('status', report, 0);
    const told = v.is(statusAnswerSchema, answer) ? answer : { hasNews: false, hasClone: false };
    this.#hasClone = told.hasClone;
    if (!isStopping) this.onAnswer(told);
  }
}
