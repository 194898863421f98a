// The days from 2000 to 9999 that some time windows can tell apart. Most files leave only a few dozen.
import type { TimeField, TimeWindow } from '../time-window.js';
import {
  calendarOf,
  DAY_MS,
  FIRST_REGULAR_YEAR,
  MINUTE_MS,
  startOfYear,
  type TimeZone,
  UTC,
} from '../time-zone.js';

export interface ZonedWindow {
  readonly window: TimeWindow;
  readonly zone: TimeZone;
}

/** A part of a UTC day in which no zone changes its date or its offset. */
export interface TimeSpan {
  readonly start: number;
  readonly minutes: number;
  /** In each zone, the minute of the local day at which it starts. */
  readonly localStart: ReadonlyMap<TimeZone, number>;
  /** Whether the window at this index allows its date. */
  allows(index: number): boolean;
}

const [FIRST_YEAR, LAST_YEAR] = [2000, 9999];

/** Starts on the day of `now`, and turns to the past after the last year. */
export function* distinctSpans(windows: readonly ZonedWindow[], now: number): Generator<TimeSpan> {
  const sets = new WindowSets(windows);
  const zones = [...sets.byZone.keys()];
  const known = new Set<string>();
  for (const [from, to] of distinctYears(sets, Math.max(now - (now % DAY_MS), startOfYear(FIRST_YEAR)))) {
    for (let start = from, end = from; start < to; start = end) {
      const clocks = zones.map((zone) => (start + zone.offsetAt(start)) % DAY_MS);
      end = Math.min(
        start + DAY_MS - Math.max(...clocks),
        ...zones.map((zone) => zone.offsetHoldsUntil(start)),
      );
      const allowing = sets.onDateOf(start);
      if (!isNew(known, [end - start, ...clocks, allowing.toString(32)].join())) continue;
      const bits = allowing.toString(2);
      yield {
        start,
        minutes: (end - start) / MINUTE_MS,
        localStart: new Map(zones.map((zone, index) => [zone, (clocks[index] ?? 0) / MINUTE_MS])),
        allows: (index) => bits[bits.length - 1 - index] === '1',
      };
    }
  }
}

/** Two years are alike in their calendars, their offsets, and the windows that allow them and their neighbours. */
function* distinctYears(sets: WindowSets, today: number): Generator<[from: number, to: number]> {
  const thisYear = new Date(today).getUTCFullYear();
  yield [today, startOfYear(thisYear + 1)];
  const known = new Set<string>();
  for (let step = 1; step <= LAST_YEAR - FIRST_YEAR + 1; step++) {
    const year = thisYear + step <= LAST_YEAR ? thisYear + step : LAST_YEAR - step + 1;
    const around = [year - 1, year, year + 1].map((each) => sets.inYear(each).toString(32));
    const key = `${calendarOf(year)} ${around.join()}`;
    if (year >= FIRST_REGULAR_YEAR && !isNew(known, key)) continue;
    const offsets = [...sets.byZone.keys()].map((zone) => zone.signatureOf(year));
    if (isNew(known, `${key} ${offsets.join()}`)) yield [startOfYear(year), startOfYear(year + 1)];
  }
}

/** Sets of windows, each as a bigint with one bit for each window. */
class WindowSets {
  readonly byZone = new Map<TimeZone, bigint>([[UTC, 0n]]);
  readonly #year: (value: number) => bigint;
  readonly #month: (value: number) => bigint;
  readonly #day: (value: number) => bigint;
  readonly #weekday: (value: number) => bigint;

  constructor(windows: readonly ZonedWindow[]) {
    for (const [index, { zone }] of windows.entries())
      this.byZone.set(zone, (this.byZone.get(zone) ?? 0n) | (1n << BigInt(index)));
    this.#year = allowing(windows, 'year');
    this.#month = allowing(windows, 'month');
    this.#day = allowing(windows, 'day');
    this.#weekday = allowing(windows, 'weekday');
  }

  /** A local date can lie just outside the years that a window can name. It counts as in the nearest. */
  inYear(year: number): bigint {
    return this.#year(Math.min(Math.max(year, FIRST_YEAR), LAST_YEAR));
  }

  onDateOf(time: number): bigint {
    let set = 0n;
    for (const [zone, own] of this.byZone) {
      if (own === 0n) continue;
      const local = new Date(time + zone.offsetAt(time));
      const inMonth = own & this.inYear(local.getUTCFullYear()) & this.#month(local.getUTCMonth() + 1);
      set |= inMonth & this.#day(local.getUTCDate()) & this.#weekday(local.getUTCDay());
    }
    return set;
  }
}

/** The windows that allow a value of this field. Those that write the field alike are asked once. */
function allowing(windows: readonly ZonedWindow[], field: TimeField): (value: number) => bigint {
  const alike = new Map<string, { window: TimeWindow; set: bigint }>();
  for (const [index, { window }] of windows.entries()) {
    const text = window.textOf(field);
    alike.set(text, { window, set: (alike.get(text)?.set ?? 0n) | (1n << BigInt(index)) });
  }
  const groups = [...alike.values()];
  const sets = new Map<number, bigint>();
  return (value) => {
    const found =
      sets.get(value) ??
      groups.reduce((all, { window, set }) => (window.allows(field, value) ? all | set : all), 0n);
    sets.set(value, found);
    return found;
  };
}

// Keys are text, since V8 hashes a bigint by its lowest 64 bits.
function isNew(known: Set<string>, key: string): boolean {
  return known.size < known.add(key).size;
}
