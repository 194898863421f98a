// Gives time windows an end, since a rule has no expiration time of its own.
import { type TimeField, TimeWindow } from './time-window.js';

export const ALWAYS = '* * * * * * *';

const IN_TEXT: readonly TimeField[] = ['second', 'minute', 'hour', 'day', 'month', 'weekday', 'year'];

/** Windows that together match what `text` matches before the whole second of `end`, in UTC. */
export function windowsBefore(text: string, end: number): string[] {
  const window = new TimeWindow(text);
  const date = new Date(end);
  const limits: [field: TimeField, first: number, atEnd: number][] = [
    ['year', 2000, date.getUTCFullYear()],
    ['month', 1, date.getUTCMonth() + 1],
    ['day', 1, date.getUTCDate()],
    ['hour', 0, date.getUTCHours()],
    ['minute', 0, date.getUTCMinutes()],
    ['second', 0, date.getUTCSeconds()],
  ];
  // The earlier years, then the earlier months of the last year, and so on.
  const fields = new Map(IN_TEXT.map((field) => [field, window.textOf(field)]));
  const windows = [];
  for (const [field, first, atEnd] of limits) {
    const earlier = Array.from({ length: atEnd - first }, (_, index) => first + index).filter((value) =>
      window.allows(field, value),
    );
    if (earlier.length > 0) windows.push([...fields.set(field, asRanges(earlier)).values()].join(' '));
    if (!window.allows(field, atEnd)) break;
    fields.set(field, String(atEnd));
  }
  return windows;
}

/** `1-3,5` for the rising values 1, 2, 3 and 5. */
function asRanges(values: readonly number[]): string {
  const firsts = values.filter((value, index) => values[index - 1] !== value - 1);
  const lasts = values.filter((value, index) => values[index + 1] !== value + 1);
  return firsts.map((first, index) => (first === lasts[index] ? first : `${first}-${lasts[index]}`)).join();
}
