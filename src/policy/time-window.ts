// The extended crontab of TS-0004 clause 7.3.8. `actw` and <schedule> share it.
import { quote } from '../util/value.js';
import { cronParser } from '../util/lazy-imports.js';
import { ValidationError } from '../util/validate.js';
import type { FlatReader, FlatWriter } from './flat/bytes.js';

interface Field {
  readonly name: string;
  readonly min: number;
  readonly max: number;
}

interface Range {
  readonly from: number;
  readonly to: number;
  readonly step: number;
}

interface ParsedWindow {
  /** Two words for each of `MASKED_FIELDS`. */
  readonly masks: readonly number[];
  readonly years: readonly Range[];
}

const FIELD_INDEX = { second: 0, minute: 1, hour: 2, day: 3, month: 4, weekday: 5, year: 6 };
export type TimeField = keyof typeof FIELD_INDEX;

const MASKED_FIELDS: readonly Field[] = [
  { name: 'second', min: 0, max: 59 },
  { name: 'minute', min: 0, max: 59 },
  { name: 'hour', min: 0, max: 23 },
  { name: 'day', min: 1, max: 31 },
  { name: 'month', min: 1, max: 12 },
  { name: 'weekday', min: 0, max: 6 },
];
const { second: SECOND, minute: MINUTE, hour: HOUR, day: DAY, month: MONTH, weekday: WEEKDAY } = FIELD_INDEX;
const YEAR: Field = { name: 'year', min: 2000, max: 9999 };
const EVERY_YEAR: readonly Range[] = [{ from: YEAR.min, to: YEAR.max, step: 1 }];

/** Each field's mask is two words, small enough for V8 to keep unboxed. */
const WORD_BITS = 30;
const FULL_WORD = 2 ** WORD_BITS - 1;
const ITEM = /^(?:(\d{1,4})|(?:\*|(\d{1,4})-(\d{1,4}))(?:\/(\d{1,4}))?)$/;

export class TimeWindow {
  readonly #masks: readonly number[];
  readonly #years: readonly Range[];

  /** Throws a 4000 that names the field at fault. */
  constructor(
    readonly text: string,
    { masks, years }: ParsedWindow = parseWindow(text),
  ) {
    this.#masks = masks;
    this.#years = years;
  }

  static unpack(input: FlatReader): TimeWindow {
    return new TimeWindow(input.text(), {
      masks: input.list(() => input.uint(FULL_WORD) ^ FULL_WORD),
      years: input.list(() => ({ from: input.uint(), to: input.uint(), step: input.uint() })),
    });
  }

  pack(out: FlatWriter): void {
    out.text(this.text);
    // Inverted, so that a `*` takes one byte for each word.
    out.list(this.#masks, (word) => out.uint(word ^ FULL_WORD));
    out.list(this.#years, ({ from, to, step }) => [from, to, step].forEach((value) => out.uint(value)));
  }

  textOf(field: TimeField): string {
    return fieldsOf(this.text)[FIELD_INDEX[field]] ?? '*';
  }

  allows(field: TimeField, value: number): boolean {
    return field === 'year' ? this.#hasYear(value) : this.#has(FIELD_INDEX[field], value);
  }

  /** It reads the UTC fields of `date`. For a local time, add the zone's offset first. */
  includes(date: Date): boolean {
    return (
      this.#has(HOUR, date.getUTCHours()) &&
      this.#has(MINUTE, date.getUTCMinutes()) &&
      this.#has(SECOND, date.getUTCSeconds()) &&
      this.#hasDay(date) &&
      this.#has(MONTH, date.getUTCMonth() + 1) &&
      this.#hasYear(date.getUTCFullYear())
    );
  }

  /** The first instant at or after `time` that is in the window. Undefined if there is none. */
  next(time: number): number | undefined {
    let from = this.nextDay(time);
    // The next time of day may be tomorrow's, so the day is checked again.
    while (from !== undefined && !this.includes(new Date(from)))
      from = this.nextDay(this.#nextTimeOfDay(from));
    return from;
  }

  /** Like `next`, but it looks at the date alone. */
  nextDay(time: number): number | undefined {
    const date = new Date(time);
    const moveToDay = (year: number, month: number, day: number): number =>
      date.setTime(Date.UTC(year, month, day));
    for (let year = date.getUTCFullYear(); year <= YEAR.max; year = date.getUTCFullYear()) {
      if (!this.#hasYear(year)) moveToDay(Math.max(year + 1, YEAR.min), 0, 1);
      else if (!this.#has(MONTH, date.getUTCMonth() + 1)) moveToDay(year, date.getUTCMonth() + 1, 1);
      else if (!this.#hasDay(date)) date.setUTCHours(24, 0, 0, 0);
      else return date.getTime();
    }
    return undefined;
  }

  /** cron-parser is given only the time of day. It has no years, and takes either the day or the weekday as enough. */
  #nextTimeOfDay(after: number): number {
    const listOf = (field: number): string =>
      Array.from({ length: field === HOUR ? 24 : 60 }, (_, value) => value)
        .filter((value) => this.#has(field, value))
        .join();
    const expression = `${[SECOND, MINUTE, HOUR].map(listOf).join(' ')} * * *`;
    const next = cronParser()
      .CronExpressionParser.parse(expression, { currentDate: new Date(after), tz: 'UTC' })
      .next();
    return next.getTime();
  }

  #has(field: number, value: number): boolean {
    const word = this.#masks[2 * field + (value < WORD_BITS ? 0 : 1)] ?? 0;
    return (word & (1 << (value % WORD_BITS))) !== 0;
  }

  // The day of the month and the weekday must both match. In cron, either is enough.
  #hasDay(date: Date): boolean {
    return this.#has(DAY, date.getUTCDate()) && this.#has(WEEKDAY, date.getUTCDay());
  }

  #hasYear(year: number): boolean {
    return this.#years.some(({ from, to, step }) => year >= from && year <= to && (year - from) % step === 0);
  }
}

function parseWindow(text: string): ParsedWindow {
  const fields = fieldsOf(text);
  if (fields.length !== 7) {
    throw new ValidationError(
      `${quote(text)} must have seven fields: second minute hour day month weekday year`,
    );
  }
  return {
    masks: MASKED_FIELDS.flatMap((field, index) => maskOf(fields[index] ?? '', field)),
    years: fields[6] === '*' ? EVERY_YEAR : readRanges(fields[6] ?? '', YEAR),
  };
}

function fieldsOf(text: string): string[] {
  return text.trim().split(/[ \t]+/);
}

function maskOf(text: string, field: Field): [low: number, high: number] {
  if (text === '*') return [FULL_WORD, FULL_WORD];
  const mask: [number, number] = [0, 0];
  for (const { from, to, step } of readRanges(text, field)) {
    for (const offset of from + step > to ? [0] : multiplesOf(step)) {
      const value = from + offset;
      if (value > to) break;
      mask[value < WORD_BITS ? 0 : 1] |= 1 << (value % WORD_BITS);
    }
  }
  return mask;
}

/** The results of `multiplesOf`, by step. */
const expansions: (readonly number[])[] = [];

/**
 * The multiples of `step` below 60, rising; `maskOf` shifts and cuts them to a range. cron-parser is given only
 * this part, since it is slow, refuses lists that overlap, and accepts forms that oneM2M does not.
 */
function multiplesOf(step: number): readonly number[] {
  return (expansions[step] ??= cronParser().CronExpressionParser.parse(
    `*/${step} 1 1 1 1 1`,
  ).fields.second.values);
}

function readRanges(text: string, { name, min, max }: Field): Range[] {
  return [...new Set(text.split(','))].map((item) => {
    const fault = (reason: string): ValidationError =>
      new ValidationError(`the ${name} ${quote(item)} ${reason}`);
    const [valid, single, first, last, stride] = ITEM.exec(item) ?? [];
    if (valid === undefined) throw fault('must be *, n, a-b, a-b/s or */s');
    const range = {
      from: Number(single ?? first ?? min),
      to: Number(single ?? last ?? max),
      step: Number(stride ?? 1),
    };
    if ([range.from, range.to].some((end) => end < min || end > max))
      throw fault(`must be from ${min} to ${max}`);
    if (range.step === 0) throw fault('must have a step of 1 or more');
    if (range.from > range.to) {
      const forwards =
        name === 'year' ? `${range.to}-${range.from}` : `${range.from}-${max},${min}-${range.to}`;
      throw fault(`runs backwards: write ${forwards}`);
    }
    return range;
  });
}
