// The readings of one holder within a time range. Finding the range takes a few look-ups, however many it holds.
import { ResourceType } from '../../protocol/resource-types.js';
import { timeOf } from '../../resources/reading-values.js';
import type { Repository } from '../../resources/repository.js';
import type { Resource } from '../../store/resource.js';

/** Milliseconds since 1970. `since` is included, and `until` is not. */
export interface TimeRange {
  readonly since?: number;
  readonly until?: number;
}

type ReadingSource = Pick<Repository, 'tree' | 'records' | 'clock'>;

/** Oldest first, or newest first with `reverse`. It holds no cursor, so the caller may wait between readings. */
export function* readingsIn(
  { tree, records, clock }: ReadingSource,
  holder: Resource,
  { since = -Infinity, until = Infinity }: TimeRange,
  reverse = false,
): Generator<Resource> {
  const read = holder.type === ResourceType.timeSeries ? byGenerationTime : byCreationTime;
  for (const reading of read(records, holder, since, until, reverse)) {
    const time = timeOf(reading);
    if (time >= since && time < until && tree.expiryOf(reading) > clock.now()) yield reading;
  }
}

function* byGenerationTime(
  { indexes, instances }: ReadingSource['records'],
  holder: Resource,
  since: number,
  until: number,
  reverse: boolean,
): Generator<Resource> {
  const [low, high] = [since, until].map((time) => [holder.serial, time]);
  const range = reverse ? { start: high, end: low, reverse } : { start: low, end: high };
  for (const { key } of indexes.moments.entries(range)) {
    const reading = instances.at(holder, key[2]);
    if (reading) yield reading;
  }
}

/** Creation times rise with the position, except where the clock was set back. Each side of that is searched alone. */
function* byCreationTime(
  { instances }: ReadingSource['records'],
  holder: Resource,
  since: number,
  until: number,
  reverse: boolean,
): Generator<Resource> {
  const { serial, tally } = holder;
  if (!tally) return;
  /** The first position from `low` and below `high` whose reading is not older than `time`, or else `high`. */
  const positionAt = (time: number, low: number, high: number): number => {
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const [next] = instances.of(holder, { start: [serial, middle], end: [serial, high], limit: 1 });
      if (next && next.created < time) low = next.position + 1;
      else high = middle;
    }
    return low;
  };
  const [newest] = instances.newestFirst(holder);
  const split = Math.max((tally.rewound?.position ?? 0) + 1, tally.first);
  const runs = [[tally.first, split] as const, [split, tally.last + 1] as const];
  for (const [low, high] of reverse ? runs.toReversed() : runs) {
    const start = positionAt(since, low, high);
    let end = positionAt(until, start, high);
    // A reading dated after the newest one was stored while the clock was ahead, so the range may go on behind it.
    const [beyond] = instances.of(holder, { start: [serial, end], end: [serial, high], limit: 1 });
    if (beyond && beyond.created > (newest?.created ?? Infinity)) end = high;
    yield* instances.of(
      holder,
      reverse
        ? { start: [serial, end - 1], end: [serial, start - 1], reverse }
        : { start: [serial, start], end: [serial, end] },
    );
  }
}
