import type { Value } from '../../protocol/value.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { joinList } from '../text/format.js';
import { eachOf, nonEmptyText } from '../../util/validate.js';
import { TimeWindow } from '../time-window.js';
import { describeWindow, WEEKDAYS } from '../text/describe-time-window.js';
import type { Condition, LintContext } from './condition.js';

export class TimeWindowCondition implements Condition {
  readonly member = 'actw';
  readonly #windows: readonly TimeWindow[];

  constructor(value: Value | undefined) {
    this.#windows = eachOf((item) => new TimeWindow(nonEmptyText(item)))(value);
  }

  evaluate({ date }: EvaluationContext): boolean {
    return date !== undefined && this.#windows.some((window) => window.includes(date));
  }

  describeExpected(): string {
    const windows = this.#windows.map(({ text }) => describeWindow(text));
    return `the time (UTC) is ${joinList(windows, 'or', 'in an empty list')}`;
  }

  describeActual({ date }: EvaluationContext): string {
    if (date === undefined) return "the gateway's clock is not set";
    return `it is ${WEEKDAYS[date.getUTCDay()]} ${date.toISOString().replace('T', ' ').slice(0, 19)} UTC`;
  }

  unsatisfiableReason({ now }: LintContext): string | undefined {
    return this.#windows.some((window) => window.next(now) !== undefined)
      ? undefined
      : 'no time window lies ahead';
  }
}
