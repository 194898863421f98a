// The readings of a time range: thinned for a plot, or whole as CSV.
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import * as v from 'valibot';
import { csvLine, textOf } from '../admin/readings/csv.js';
import { readingsIn, type TimeRange } from '../admin/readings/range.js';
import { OperatorError, UsageError } from '../protocol/errors.js';
import { timeOf } from '../resources/reading-values.js';
import type { Resource } from '../store/resource.js';
import { isValue, type Value } from '../util/value.js';
import type { AdminClient } from './admin-client.js';
import { pointOf } from './readings.js';
import type { Point, SeriesView } from './views.js';

/** A range with more readings is thinned. */
export const MAX_UNTHINNED = 1000;
const STRETCHES = 300;
/** How many extremes and states one stretch keeps. */
const MAX_KEPT = 16;

const pageSchema = v.object({
  readings: v.optional(v.array(v.tuple([v.number(), v.number(), v.custom<Value>(isValue)]))),
});
type ReadingPage = readonly (readonly [holder: number, time: number, value: Value])[];

export async function seriesOf(
  client: AdminClient,
  holder: Resource,
  input: URLSearchParams,
  signal: AbortSignal,
): Promise<SeriesView> {
  const range = rangeOf(input);
  const [start = 0, end = 0] = [false, true].map((reverse) => {
    const [reading] = readingsIn(client.core, holder, range, reverse);
    return reading && timeOf(reading);
  });
  const first: Point[] = [];
  const stretches = new Map<number, Stretch>();
  let count = 0;
  await eachPage(client, holder, range, signal, (page) => {
    for (const [, time, value] of page) {
      const point = pointOf(time, value);
      if (count++ < MAX_UNTHINNED) first.push(point);
      const share = Math.min(Math.max((time - start) / (end - start || 1), 0), 1);
      const index = Math.floor(share * STRETCHES);
      const stretch = stretches.get(index) ?? new Stretch();
      stretches.set(index, stretch.add(point));
    }
  });
  const points = count <= MAX_UNTHINNED ? first : [...stretches.values()].flatMap((each) => each.points());
  return { points: points.sort((a, b) => Date.parse(a.time) - Date.parse(b.time)), count };
}

export async function streamCsv(
  client: AdminClient,
  input: URLSearchParams,
  response: ServerResponse,
  signal: AbortSignal,
): Promise<void> {
  let header = 'time,value\r\n';
  response.setHeader('Content-Type', 'text/csv; charset=utf-8');
  await eachPage(client, client.locate(input.get('path') ?? ''), rangeOf(input), signal, async (page) => {
    const lines = page.map(
      ([, time, value]) => `${csvLine([new Date(time).toISOString(), textOf(value)])}\r\n`,
    );
    const hasRoom = response.write(header + lines.join(''));
    header = '';
    if (!hasRoom) await once(response, 'drain', { signal });
  });
  response.end(header);
}

/** What a plot needs of a stretch of time: each number's lowest and highest, each state's last, and the last point. */
class Stretch {
  readonly #kept = new Map<string, { point: Point; rank: number }>();
  #last: Point | undefined;

  add(point: Point): this {
    for (const [name, value] of point.numbers) {
      this.#keep(`low ${name}`, point, -value);
      this.#keep(`high ${name}`, point, value);
    }
    if (point.numbers.length === 0) this.#keep(`state ${point.text}`, point, 0);
    this.#last = point;
    return this;
  }

  points(): Point[] {
    const others = new Set(
      [...this.#kept.values()].map(({ point }) => point).filter((each) => each !== this.#last),
    );
    return this.#last ? [...others, this.#last] : [];
  }

  #keep(key: string, point: Point, rank: number): void {
    const best = this.#kept.get(key);
    if (best ? rank >= best.rank : this.#kept.size < MAX_KEPT) this.#kept.set(key, { point, rank });
  }
}

async function eachPage(
  client: AdminClient,
  holder: Resource,
  range: TimeRange,
  signal: AbortSignal,
  take: (page: ReadingPage) => Promise<void> | void,
): Promise<void> {
  const { cause } = await client.newestInstances(holder);
  if (cause !== undefined) throw new OperatorError(cause);
  // Without readings of its own, the command would give those of the containers below it.
  if (!holder.tally) return;
  const send = async (item: Value): Promise<void> => {
    signal.throwIfAborted();
    await take(v.parse(pageSchema, item).readings ?? []);
  };
  await client.run('readings', { address: client.core.tree.pathOf(holder), ...range }, { send, signal });
}

function rangeOf(input: URLSearchParams): TimeRange {
  const [since, until] = ['since', 'until'].map((name) => {
    const text = input.get(name);
    if (text !== null && !/^-?\d{1,15}$/.test(text))
      throw new UsageError(`${name} must be milliseconds since 1970`);
    return text === null ? undefined : Number(text);
  });
  return { since, until };
}
