// Finds an instant that is inside some time windows and outside others, in whatever zones they are.
import type { TimeWindow } from '../time-window.js';
import { MINUTE_MS } from '../time-zone.js';
import { distinctSpans, type TimeSpan, type ZonedWindow } from './calendar.js';

/** A window as one timeline knows it. */
export interface TimelineWindow extends ZonedWindow {
  readonly index: number;
  readonly seconds: readonly boolean[];
  /** One bit for each minute of the local day that it refuses, moved down by the minute at which a span starts. */
  readonly closedFrom: Map<number, bigint>;
}

const SECONDS = Array.from({ length: 60 }, (_, second) => second);
const WHOLE_DAY = (1n << 1440n) - 1n;

export class Timeline {
  readonly #windows = new Map<string, TimelineWindow>();
  /** One second of each kind that the windows tell apart. */
  readonly #seconds: readonly number[];
  readonly #spans: TimeSpan[] = [];
  readonly #moreSpans: Generator<TimeSpan>;

  /** Answers lie on the day of `now` or after it, unless only the past has one. */
  constructor(windows: readonly ZonedWindow[], now: number) {
    const secondsByText = new Map<string, boolean[]>();
    for (const each of windows) {
      if (this.#windows.has(keyOf(each))) continue;
      const { window, zone } = each;
      const text = window.textOf('second');
      const seconds = secondsByText.get(text) ?? SECONDS.map((second) => window.allows('second', second));
      secondsByText.set(text, seconds);
      this.#windows.set(keyOf(each), {
        window,
        zone,
        index: this.#windows.size,
        seconds,
        closedFrom: new Map(),
      });
    }
    const kinds = SECONDS.map((second) =>
      [...secondsByText.values()].map((seconds) => seconds[second]).join(),
    );
    this.#seconds = [...new Set(kinds)].map((kind) => kinds.indexOf(kind));
    this.#moreSpans = distinctSpans([...this.#windows.values()], now);
  }

  /** For windows that the constructor was given. */
  lookUp(windows: readonly ZonedWindow[]): TimelineWindow[] {
    return windows.flatMap((each) => this.#windows.get(keyOf(each)) ?? []);
  }

  /** An instant in one of `inside`, unless that is undefined, and in none of `outside`. */
  find(
    inside: readonly TimelineWindow[] | undefined,
    outside: readonly TimelineWindow[],
  ): number | undefined {
    if (inside?.every((each) => outside.includes(each))) return undefined;
    for (let index = 0, span = this.#spanAt(0); span; span = this.#spanAt(++index)) {
      for (const second of this.#seconds) {
        const minutes = freeMinutes(span, second, inside, outside);
        if (minutes !== 0n) return span.start + lowestBit(minutes) * MINUTE_MS + second * 1000;
      }
    }
    return undefined;
  }

  #spanAt(index: number): TimeSpan | undefined {
    if (index === this.#spans.length) {
      const next = this.#moreSpans.next();
      if (!next.done) this.#spans.push(next.value);
    }
    return this.#spans[index];
  }
}

/** One bit for each minute of the span. */
function freeMinutes(
  span: TimeSpan,
  second: number,
  inside: readonly TimelineWindow[] | undefined,
  outside: readonly TimelineWindow[],
): bigint {
  const isOpen = ({ index, seconds }: TimelineWindow): boolean =>
    span.allows(index) && seconds[second] === true;
  let free = inside ? 0n : -1n;
  for (const each of inside ?? []) if (isOpen(each)) free |= WHOLE_DAY ^ closedMinutes(span, each);
  if (free === 0n) return free;
  free = BigInt.asUintN(span.minutes, free);
  for (const each of outside) {
    if (free === 0n) break;
    if (isOpen(each)) free &= closedMinutes(span, each);
  }
  return free;
}

function closedMinutes({ localStart }: TimeSpan, { window, zone, closedFrom }: TimelineWindow): bigint {
  const start = localStart.get(zone) ?? 0;
  let minutes = closedFrom.get(start);
  if (minutes === undefined) {
    const fromMidnight = closedFrom.get(0) ?? WHOLE_DAY ^ minutesOf(window);
    closedFrom.set(0, fromMidnight).set(start, (minutes = fromMidnight >> BigInt(start)));
  }
  return minutes;
}

function minutesOf(window: TimeWindow): bigint {
  let inHour = 0n;
  let inDay = 0n;
  for (let minute = 0; minute < 60; minute++)
    if (window.allows('minute', minute)) inHour |= 1n << BigInt(minute);
  for (let hour = 0; hour < 24; hour++) if (window.allows('hour', hour)) inDay |= inHour << BigInt(60 * hour);
  return inDay;
}

function lowestBit(bits: bigint): number {
  return (bits & -bits).toString(2).length - 1;
}

function keyOf({ window, zone }: ZonedWindow): string {
  return `${zone.name} ${window.text}`;
}
