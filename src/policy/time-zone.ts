// The offsets of an IANA time zone, from the zone data that Node carries.
import type { Value } from '../util/value.js';
import { mustBe } from '../util/validate.js';

export const MINUTE_MS = 60_000;
export const DAY_MS = 1440 * MINUTE_MS;

/** A part of one UTC year in which the offset does not change. Times count from the start of that year. */
interface Period {
  readonly end: number;
  readonly offset: number;
}

/** No zone has changed its offset and changed it back within this time. */
const PROBE_MS = 6 * DAY_MS;
/** From this year on, the zone data holds only rules such as "the last Sunday in March". */
export const FIRST_REGULAR_YEAR = 2101;
const NAME = /^[a-z][\w+-]*(\/[\w+-]+){0,2}$/i;
/** Node would also take abbreviations that IANA does not have, and reads `BST` as Bangladesh. */
const UNOFFICIAL_ABBREVIATION = /^(?!UTC|UCT|GMT|[CEMW]ET|[EHM]ST|PRC|RO[CK])[a-z]{3}$/i;
const OFFSET = /GMT(?:([+-])(\d\d):(\d\d))?/;

export class TimeZone {
  readonly #format: Intl.DateTimeFormat | undefined;
  readonly #years = new Map<number, readonly Period[]>();
  #last = { start: 0, end: 0, offset: 0 };

  /** Throws a `RangeError` for an unknown name. */
  constructor(readonly name: string) {
    if (name !== 'UTC')
      this.#format = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
  }

  /** The milliseconds to add to `time` for the local time. */
  offsetAt(time: number): number {
    return this.#periodAt(time).offset;
  }

  /** The next change of the offset after `time`, or else the end of that UTC year. */
  offsetHoldsUntil(time: number): number {
    return this.#periodAt(time).end;
  }

  /** The same text for two years in which the offset changes alike. */
  signatureOf(year: number): string {
    return JSON.stringify(this.#periodsOf(year));
  }

  #periodAt(time: number): Period {
    if (time >= this.#last.start && time < this.#last.end) return this.#last;
    const year = new Date(time).getUTCFullYear();
    const newYear = startOfYear(year);
    let start = newYear;
    for (const { end, offset } of this.#periodsOf(year)) {
      this.#last = { start, end: newYear + end, offset };
      if (time < newYear + end) break;
      start = newYear + end;
    }
    return this.#last;
  }

  #periodsOf(year: number): readonly Period[] {
    let like = Math.min(year, FIRST_REGULAR_YEAR);
    while (calendarOf(like) !== calendarOf(year)) like++;
    const periods = this.#years.get(like) ?? this.#findPeriods(startOfYear(like), startOfYear(like + 1));
    this.#years.set(like, periods);
    return periods;
  }

  #findPeriods(newYear: number, yearEnd: number): Period[] {
    const periods: Period[] = [];
    let offset = this.#lookUp(newYear);
    for (let before = newYear; before < yearEnd - MINUTE_MS;) {
      let after = Math.min(before + PROBE_MS, yearEnd - MINUTE_MS);
      if (this.#lookUp(after) !== offset) {
        while (after - before > MINUTE_MS) {
          const middle = before + Math.floor((after - before) / 2 / MINUTE_MS) * MINUTE_MS;
          if (this.#lookUp(middle) === offset) before = middle;
          else after = middle;
        }
        periods.push({ end: after - newYear, offset });
        offset = this.#lookUp(after);
      }
      before = after;
    }
    return [...periods, { end: yearEnd - newYear, offset }];
  }

  #lookUp(time: number): number {
    const [, sign, hours = 0, minutes = 0] = OFFSET.exec(this.#format?.format(time) ?? '') ?? [];
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  }
}

export const UTC = new TimeZone('UTC');

/** By name in lower case. There are only some 600 names, and a formatter is too large to hold for each rule. */
const zones = new Map([['utc', UTC]]);

export function readTimeZone(value: Value | undefined): TimeZone {
  const name = typeof value === 'string' ? value : '';
  try {
    if (!NAME.test(name) || UNOFFICIAL_ABBREVIATION.test(name)) throw new RangeError(name);
    const zone = zones.get(name.toLowerCase()) ?? new TimeZone(name);
    zones.set(name.toLowerCase(), zone);
    return zone;
  } catch (error) {
    throw error instanceof RangeError ? mustBe('an IANA time zone such as Europe/Berlin', value) : error;
  }
}

export function startOfYear(year: number): number {
  return new Date(0).setUTCFullYear(year);
}

/** One of 14 numbers. It is the same for two years whose dates fall on the same weekdays. */
export function calendarOf(year: number): number {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const past = year - 1;
  const weekday = (year + Math.floor(past / 4) - Math.floor(past / 100) + Math.floor(past / 400) + 7) % 7;
  return weekday + (isLeap ? 7 : 0);
}
