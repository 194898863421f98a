import type { Value } from '../../util/value.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { joinList } from '../text/format.js';
import { eachOf, nonEmptyText } from '../../util/validate.js';
import { TimeWindow } from '../time-window.js';
import { describeWindow, WEEKDAYS } from '../text/describe-time-window.js';
import type { FlatReader, FlatWriter } from '../flat/bytes.js';
import type { Condition, LintContext } from './condition.js';
import { DAY_MS, readTimeZone, type TimeZone, UTC } from '../time-zone.js';

export function readTimeWindows(value: Value | undefined, zoneName?: string): TimeWindowCondition {
  return new TimeWindowCondition(eachOf((item) => new TimeWindow(nonEmptyText(item)))(value), zoneName);
}

export function unpackTimeWindows(input: FlatReader): Condition {
  const windows = input.list(() => TimeWindow.unpack(input));
  return new TimeWindowCondition(windows, input.flag() ? input.text() : undefined);
}

export class TimeWindowCondition implements Condition {
  readonly member = 'actw';
  readonly zone: TimeZone;

  constructor(
    readonly windows: readonly TimeWindow[],
    /** As written. `zone.name` may differ from it in letter case. */
    private readonly zoneName: string | undefined,
  ) {
    this.zone = zoneName === undefined ? UTC : readTimeZone(zoneName);
  }

  evaluate({ date }: Pick<EvaluationContext, 'date'>): boolean {
    if (date === undefined) return false;
    const local = this.zone === UTC ? date : this.#localDate(date.getTime());
    return this.windows.some((window) => window.includes(local));
  }

  pack(out: FlatWriter): void {
    out.list(this.windows, (window) => window.pack(out));
    out.optional(this.zoneName, (name) => out.text(name));
  }

  describeExpected(): string {
    const windows = this.windows.map(({ text }) => describeWindow(text));
    return `the time (${this.zone.name}) is ${joinList(windows, 'or', 'in an empty list')}`;
  }

  describeActual({ date }: EvaluationContext): string {
    if (date === undefined) return "the gateway's clock is not set";
    const now = `it is ${this.#describeTime(date.getTime())}`;
    const next = this.nextOpening(date.getTime());
    if (next === undefined) return `${now}; it does not open again`;
    return `${now}; it next opens on ${this.#describeTime(next)} (${new Date(next).toISOString().slice(0, 19)}Z)`;
  }

  unsatisfiableReason({ now }: LintContext): string | undefined {
    // A later day settles it, in any zone, without the costly search for a time of day.
    if (this.windows.some((window) => window.nextDay(now + 2 * DAY_MS) !== undefined)) return undefined;
    return this.nextOpening(now) === undefined ? 'no time window lies ahead' : undefined;
  }

  #localDate(time: number): Date {
    return new Date(time + this.zone.offsetAt(time));
  }

  #describeTime(time: number): string {
    const local = this.#localDate(time);
    return `${WEEKDAYS[local.getUTCDay()]} ${local.toISOString().replace('T', ' ').slice(0, 19)} ${this.zone.name}`;
  }

  /** The first instant at or after `from` in any window. It looks at one offset of the zone at a time, since a change of offset skips or repeats local times. */
  nextOpening(from: number): number | undefined {
    const nextLocal = (local: number): number =>
      this.windows.reduce((first, window) => Math.min(first, window.next(local) ?? Infinity), Infinity);
    for (let time = from; time < Infinity;) {
      const [offset, end] = [this.zone.offsetAt(time), this.zone.offsetHoldsUntil(time)];
      const opening = nextLocal(time + offset) - offset;
      if (opening < end) return opening;
      // No offset is as much as a day.
      time = Math.max(end, nextLocal(end - DAY_MS) - DAY_MS);
    }
    return undefined;
  }
}
