import type { TimeSource } from '../protocol/time.js';
import type { Store } from './store.js';
import type { Table } from './table.js';

export const systemTime: TimeSource = { wall: () => Date.now(), monotonic: () => performance.now() };

/** `ahead` is also the state after a start that follows some time switched off. */
export type ClockState = 'steady' | 'ahead' | 'behind';

const MINUTE = 60_000;
const TOLERANCE = MINUTE;
/** How long a jump forward must last before it is trusted. */
const JUMP_CONFIRM_MS = 10 * MINUTE;
/** A jump forward of up to this much counts as time spent switched off. */
const PLAUSIBLE_JUMP = 7 * 24 * 60 * MINUTE;
const SAVE_INTERVAL = 10 * MINUTE;
/** The most that a stop adds to the running time. */
const LONGEST_COUNTED_STOP = 60 * MINUTE;
/** A device without a real-time clock wakes up before this. */
const EARLIEST_REAL_TIME = Date.UTC(2020, 0);

/**
 * The time, on a device whose system clock may jump. When the system clock goes back, this one carries on
 * from where it was, across restarts, so nothing expired revives. When it jumps forward, things expire at
 * once but are not deleted until the jump has lasted.
 */
export class Clock {
  /** `believed` is the stored name of the trusted time. */
  readonly #table: Table<'time', { believed: number; now: number; running?: number }>;
  /** The running time less the monotonic time. */
  readonly #runningOffset: number;
  #state: ClockState = 'steady';
  #tick: number;
  #trustedTime: number;
  #now: number;
  #jump = { size: 0, since: 0 };
  #saved: number;

  constructor(
    private readonly store: Store,
    private readonly source: TimeSource = systemTime,
  ) {
    this.#table = store.table('clock');
    const saved = this.#table.get('time');
    this.#tick = source.monotonic();
    this.#trustedTime = saved?.believed ?? source.wall();
    this.#now = saved?.now ?? this.#trustedTime;
    this.#saved = saved?.now ?? -Infinity;
    const stop = Math.min(Math.max(0, source.wall() - this.#now), LONGEST_COUNTED_STOP);
    this.#runningOffset = (saved?.running ?? this.#trustedTime) + stop - this.#tick;
  }

  /**
   * A time for measuring how long something has waited. It begins as the date, and then advances only while the
   * gateway runs. So setting the clock ages nothing.
   */
  runningTime(): number {
    return Math.floor(this.#runningOffset + this.source.monotonic());
  }

  /** The current time, for deciding what has expired. */
  now(): number {
    const wall = this.source.wall();
    const tick = this.source.monotonic();
    const elapsed = tick - this.#tick;
    const offset = wall - (this.#trustedTime + elapsed);
    this.#tick = tick;
    if (offset > TOLERANCE && (this.#state !== 'ahead' || Math.abs(offset - this.#jump.size) > TOLERANCE)) {
      this.#jump = { size: offset, since: tick };
    }
    if (offset < -TOLERANCE) {
      this.#state = 'behind';
      this.#trustedTime += elapsed;
      this.#now += elapsed;
    } else if (offset > TOLERANCE && tick - this.#jump.since < JUMP_CONFIRM_MS) {
      this.#state = 'ahead';
      this.#trustedTime += elapsed;
      this.#now = wall;
    } else {
      this.#state = 'steady';
      this.#now = this.#trustedTime = Math.max(this.#trustedTime, wall);
    }
    return Math.floor(this.#now);
  }

  /** The time less the monotonic time. It changes only when the clock is set. */
  skew(): number {
    return this.now() - this.#tick;
  }

  /** What has expired by this time may be deleted. */
  safeExpiryTime(): number {
    const now = this.now();
    return now - this.#trustedTime <= PLAUSIBLE_JUMP ? now : Math.floor(this.#trustedTime);
  }

  /** The time of day for time windows; undefined while the system clock is known to be wrong. */
  timeOfDay(): number | undefined {
    const now = this.now();
    return this.#state === 'behind' || now < EARLIEST_REAL_TIME ? undefined : now;
  }

  get state(): ClockState {
    this.now();
    return this.#state;
  }

  /** Makes sure that `time`, which has passed, is still in the past after a restart. */
  async persistIfAfter(time: number): Promise<void> {
    if (time > this.#saved) await this.save();
  }

  async saveIfDue(): Promise<void> {
    if (Math.abs(this.now() - this.#saved) >= SAVE_INTERVAL) await this.save();
  }

  async save(): Promise<void> {
    const now = this.now();
    await this.store.write(() =>
      this.#table.put('time', { believed: this.#trustedTime, now, running: this.runningTime() }),
    );
    this.#saved = now;
  }

  /** Trusts the system clock again after it went back. The operator asks for this. */
  async accept(): Promise<void> {
    this.#tick = this.source.monotonic();
    this.#now = this.#trustedTime = this.source.wall();
    await this.save();
  }
}
