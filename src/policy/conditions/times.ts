import type { Value } from '../../protocol/value.js';
import type { Inquiry } from '../inquiry.js';
import { listed } from '../phrases.js';
import { listOf, readText } from '../reading.js';
import { TimeWindow } from '../time-window.js';
import { describeWindow, WEEKDAYS } from '../words-time.js';
import type { Condition, Outlook } from './condition.js';

export class Times implements Condition {
  readonly member = 'actw';
  readonly #windows: readonly TimeWindow[];

  constructor(value: Value | undefined) {
    this.#windows = listOf((item) => new TimeWindow(readText(item)))(value);
  }

  holds({ date }: Inquiry): boolean {
    return date !== undefined && this.#windows.some((window) => window.includes(date));
  }

  wanted(): string {
    const windows = this.#windows.map(({ text }) => describeWindow(text));
    return `the time (UTC) is ${listed(windows, 'or', 'in an empty list')}`;
  }

  actual({ date }: Inquiry): string {
    if (date === undefined) return "the gateway's clock is not set";
    return `it is ${WEEKDAYS[date.getUTCDay()]} ${date.toISOString().replace('T', ' ').slice(0, 19)} UTC`;
  }

  flaw({ now }: Outlook): string | undefined {
    return this.#windows.some((window) => window.next(now) !== undefined)
      ? undefined
      : 'no time window lies ahead';
  }
}
