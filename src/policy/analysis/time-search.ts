// The last step of a search: a time at which the wanted clause holds and no rival does (`actw` and `actz`).
import { TimeWindowCondition } from '../conditions/time-window.js';
import type { ZonedWindow } from './calendar.js';
import type { Clause } from './clause.js';
import type { Example } from './example.js';
import { Timeline, type TimelineWindow } from './timeline.js';

export type TimeSearch = (wanted: Clause, rivals: readonly Clause[]) => Pick<Example, 'time'> | undefined;

/** `clauses` are all that it will be asked about. */
export function timeSearch(clauses: readonly Clause[], now: number): TimeSearch {
  const timed = clauses.filter(({ terms }) => terms.actw);
  const timeline = new Timeline(timed.flatMap(windowsOf), now);
  const windows = new Map(timed.map((clause) => [clause, timeline.lookUp(windowsOf(clause))]));
  // Many clauses have the same rivals, and the operations of one clause ask the same question in a row.
  const outsides = new WeakMap<readonly Clause[], TimelineWindow[]>();
  let last: { wanted: Clause; rivals: readonly Clause[]; time: number | undefined } | undefined;
  return (wanted, rivals) => {
    if (!wanted.terms.actw && rivals.length === 0) return {};
    if (last?.wanted !== wanted || last.rivals !== rivals) {
      let outside = outsides.get(rivals);
      if (!outside) {
        if (rivals.some(({ terms }) => !terms.actw)) return undefined;
        outsides.set(rivals, (outside = []));
        for (const rival of rivals) for (const window of windows.get(rival) ?? []) outside.push(window);
      }
      last = { wanted, rivals, time: timeline.find(windows.get(wanted), outside) };
    }
    return last.time === undefined ? undefined : { time: last.time };
  };
}

function windowsOf({ terms }: Clause): ZonedWindow[] {
  const condition = terms.actw?.condition;
  if (!(condition instanceof TimeWindowCondition)) return [];
  return condition.windows.map((window) => ({ window, zone: condition.zone }));
}
