// Keeps a number of requests in flight, and times each.
import { setTimeout as sleep } from 'node:timers/promises';

const PATIENCE_MS = 300_000;

/** A way to send one request again and again. `answered` gets its serial number, and whether it succeeded. */
export type Channel = (
  answered: (serial: number, succeeded: boolean) => void,
) => Promise<{ send(serial: number): void; close(): void }>;

export interface Result {
  readonly answers: number;
  readonly rate: number;
  /** Milliseconds. */
  readonly p50: number;
  readonly p99: number;
  readonly longest: number;
}

const ROUNDS = 7;
const WARM_UP_ROUNDS = 3;
const TURN_SECONDS = 1;
const DRAIN_MS = 10_000;
/** Shared by all runs, so that no server takes a request for the repeat of an earlier one. */
let nextSerial = 1;

/** Runs for so many seconds or requests, or until a promise resolves. A refused or lost request fails the run. */
export async function drive(
  channel: Channel,
  inFlight: number,
  duration: number | { readonly requests: number } | Promise<unknown>,
): Promise<Result> {
  const sentAt = new Map<number, number>();
  const times: number[] = [];
  const limit = typeof duration === 'object' && 'requests' in duration ? duration.requests : Infinity;
  let running = true;
  let failed = 0;
  let last = 0;
  const send = (): void => {
    sentAt.set(nextSerial, performance.now());
    open.send(nextSerial++);
  };
  const open = await channel((serial, succeeded) => {
    const since = sentAt.get(serial);
    if (since === undefined) return;
    sentAt.delete(serial);
    last = performance.now();
    times.push(last - since);
    if (!succeeded) failed++;
    if (running && times.length + sentAt.size < limit) send();
  });
  const began = performance.now();
  for (let count = 0; count < inFlight; count++) send();
  if (typeof duration === 'number') await sleep(duration * 1000);
  else if (duration instanceof Promise) await duration;
  else while (times.length < limit && performance.now() - Math.max(last, began) < DRAIN_MS) await sleep(50);
  running = false;
  for (let waited = 0; sentAt.size > 0 && waited < DRAIN_MS; waited += 5) await sleep(5);
  open.close();
  if (failed + sentAt.size > 0) throw new Error(`${failed} requests failed and ${sentAt.size} got no answer`);
  const sorted = Float64Array.from(times).sort();
  const at = (share: number): number => sorted[Math.floor((sorted.length - 1) * share)] ?? NaN;
  return {
    answers: times.length,
    rate: (times.length * 1000) / (last - began),
    p50: at(0.5),
    p99: at(0.99),
    longest: at(1),
  };
}

export interface Trial {
  readonly name: string;
  readonly channel: Channel;
  readonly inFlight: number;
  /** The name of the trial whose rate this one is a share of. */
  readonly against?: string;
}

/**
 * Prints each trial's median round, after a warm-up. Trials alternate, and ratios are taken within each round, so that
 * a busy moment slows both sides alike.
 */
export async function compare(trials: readonly Trial[]): Promise<void> {
  const results = new Map(trials.map(({ name }) => [name, new Array<Result>()]));
  for (let round = 1 - WARM_UP_ROUNDS; round <= ROUNDS; round++) {
    for (const { name, channel, inFlight } of trials) {
      const result = await drive(channel, inFlight, TURN_SECONDS);
      if (round > 0) results.get(name)?.push(result);
    }
  }
  const rows = trials.map(({ name, against = name }): [string, object] => {
    const [own = [], other = []] = [results.get(name), results.get(against)];
    const shares = own.map(({ rate }, round) => rate / (other[round]?.rate ?? NaN));
    const row = {
      'per second': rounded(median(own.map(({ rate }) => rate))),
      share: rounded(median(shares), 3),
      of: against,
      'p50 ms': rounded(median(own.map(({ p50 }) => p50)), 2),
      'p99 ms': rounded(median(own.map(({ p99 }) => p99)), 2),
    };
    return [name, row];
  });
  console.table(Object.fromEntries(rows));
}

export function median(values: readonly number[]): number {
  return values.toSorted((first, second) => first - second)[values.length >> 1] ?? NaN;
}

export function rounded(value: number, digits = 0): number {
  return Number(value.toFixed(digits));
}

export async function until(probe: () => Promise<boolean>, what: string, pauseMs = 20): Promise<void> {
  for (const end = performance.now() + PATIENCE_MS; !(await probe()); await sleep(pauseMs))
    if (performance.now() > end) throw new Error(`gave up waiting for ${what}`);
}
