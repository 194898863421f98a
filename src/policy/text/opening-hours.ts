// `days: mon-fri` and `hours: 08:00-18:00`, as the time windows that they stand for.
import { type Fields, isFields, type Value } from '../../util/value.js';
import { mustBe, optional, ValidationError, type ValueReader } from '../../util/validate.js';
import { WEEKDAYS } from './describe-time-window.js';
import type { Syntax } from './value-syntax.js';

/** Minutes from midnight. The end is excluded, and lies in the next day if it is over 1440. */
type Hours = readonly [start: number, end: number];

const DAY = 1440;
const EVERY_DAY = [0, 1, 2, 3, 4, 5, 6];
const RANGE = /\s*[-–—]\s*|\s+to\s+/;
const CLOCK = /^(\d{1,2})(?::([0-5]\d))?$/;

/** Adds the two words to the syntax of a context. They are written back as `times`. */
export function withOpeningHours(context: Syntax): Syntax {
  return {
    ...context,
    toShort(value) {
      if (!isFields(value) || (value.days === undefined && value.hours === undefined))
        return context.toShort(value);
      if (value.times !== undefined)
        throw new ValidationError('cannot stand beside days or hours; give it a context of its own', [
          'times',
        ]);
      return context.toShort({ ...value, days: undefined, hours: undefined, times: windowsOf(value) });
    },
  };
}

/** Hours that pass midnight belong to the day on which they start. */
function windowsOf(words: Fields): string[] {
  const days = optional(words, 'days', commaList(readDays, 'days such as mon-fri'))?.flat() ?? EVERY_DAY;
  const nextDays = days.map((day) => (day + 1) % 7);
  return (optional(words, 'hours', commaList(readHours, 'hours such as 08:00-18:00')) ?? [[0, DAY]]).flatMap(
    ([start, end]) => [
      ...windowsWithinDay(start, Math.min(end, DAY), days),
      ...windowsWithinDay(0, end - DAY, nextDays),
    ],
  );
}

/** A list, or one text with commas. */
function commaList<Item>(read: (text: string) => Item | undefined, example: string): ValueReader<Item[]> {
  return (value = null) => {
    const items: Value[] = Array.isArray(value) ? value : [value];
    if (items.length === 0) throw mustBe(example, value);
    return items.flatMap((item) => {
      if (typeof item !== 'string') throw mustBe(example, item);
      return item.split(',').map((text) => {
        const result = read(text.trim().toLowerCase());
        if (result === undefined) throw mustBe(example, text.trim());
        return result;
      });
    });
  };
}

function readDays(text: string): number[] | undefined {
  const ends = text
    .split(RANGE)
    .map((name) => WEEKDAYS.findIndex((day) => name.length >= 3 && day.toLowerCase().startsWith(name)));
  const [first = -1, last = first] = ends;
  if (ends.length > 2 || ends.includes(-1)) return undefined;
  return EVERY_DAY.slice(0, ((last - first + 7) % 7) + 1).map((step) => (first + step) % 7);
}

function readHours(text: string): Hours | undefined {
  const [start = NaN, end = NaN, ...more] = text.split(RANGE).map((clock) => {
    const [, hour, minute = 0] = CLOCK.exec(clock) ?? [];
    return Number(hour) * 60 + Number(minute);
  });
  if (!(start < DAY && end <= DAY) || more.length > 0) return undefined;
  if (start === end) throw new ValidationError('must end at another time; the whole day is 00:00-24:00');
  return [start, end > start ? end : end + DAY];
}

/** At most three: the rest of the first hour, the whole hours, and the start of the last. */
function windowsWithinDay(start: number, end: number, days: readonly number[]): string[] {
  const windows: string[] = [];
  for (let at = start; at < end;) {
    const [hour, minute] = [Math.floor(at / 60), at % 60];
    const wholeHours = minute === 0 ? Math.floor((end - at) / 60) : 0;
    const length = wholeHours > 0 ? wholeHours * 60 : Math.min(60 - minute, end - at);
    const minutes = wholeHours > 0 ? '*' : rangeOf(minute, minute + length - 1);
    const hours = wholeHours === 24 ? '*' : rangeOf(hour, hour + Math.max(0, wholeHours - 1));
    windows.push(`* ${minutes} ${hours} * * ${weekdayField(days)} *`);
    at += length;
  }
  return windows;
}

function weekdayField(days: readonly number[]): string {
  if (EVERY_DAY.every((day) => days.includes(day))) return '*';
  const firsts = EVERY_DAY.filter((day) => days.includes(day) && !days.includes(day - 1));
  const lasts = EVERY_DAY.filter((day) => days.includes(day) && !days.includes(day + 1));
  return firsts.map((first, index) => rangeOf(first, lasts[index] ?? first)).join(',');
}

function rangeOf(first: number, last: number): string {
  return first === last ? String(first) : `${first}-${last}`;
}
