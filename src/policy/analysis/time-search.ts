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
  // The operations of one rule often ask the same question in a row.
  let last: { wanted: Clause; rivals: readonly Clause[]; time: number | undefined } | undefined;
  return (wanted, rivals) => {
    if (!wanted.terms.actw && rivals.length === 0) return {};
    if (last?.wanted !== wanted || last.rivals !== rivals) {
      const outside: TimelineWindow[] = [];
      for (const rival of rivals) {
        const own = windows.get(rival);
        if (!own) return undefined;
        for (const window of own) outside.push(window);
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
