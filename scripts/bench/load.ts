// Keeps a number of requests in flight, and times each.
import { setTimeout as sleep } from 'node:timers/promises';

/** A way to send one request again and again. `answered` gets its serial number, and whether it succeeded. */
export type Channel = (answered: (serial: number, succeeded: boolean) => void) => Promise<{
  send(serial: number): void;
  close(): void;
}>;

export interface Result {
  readonly answers: number;
  readonly rate: number;
  /** Milliseconds. */
  readonly p50: number;
  readonly p99: number;
  readonly longest: number;
}

const DRAIN_MS = 10_000;
/** Shared by all runs, so that no server takes a request for the repeat of an earlier one. */
let nextSerial = 1;

/** Runs for so many seconds, or until a promise resolves. A refused or lost request fails the run. */
export async function drive(
  channel: Channel,
  inFlight: number,
  duration: number | Promise<unknown>,
): Promise<Result> {
  const sentAt = new Map<number, number>();
  const times: number[] = [];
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
    if (running) send();
  });
  const began = performance.now();
  for (let count = 0; count < inFlight; count++) send();
  await (typeof duration === 'number' ? sleep(duration * 1000) : duration);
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
}

/** Each trial's median round, after one to warm up. They take turns, so that a busy moment slows them alike. */
export async function compare(
  trials: readonly Trial[],
  rounds = 3,
  seconds = 2,
): Promise<Map<string, Result>> {
  const results = new Map(trials.map(({ name }) => [name, new Array<Result>()]));
  for (let round = 0; round <= rounds; round++) {
    for (const { name, channel, inFlight } of trials) {
      const result = await drive(channel, inFlight, round === 0 ? 1 : seconds);
      if (round > 0) results.get(name)?.push(result);
    }
  }
  return new Map(
    [...results].flatMap(([name, all]) => {
      const median = all.sort((first, second) => first.rate - second.rate)[rounds >> 1];
      return median ? [[name, median]] : [];
    }),
  );
}

/** A table of results, with each rate also as a share of the `reference`. */
export function printResults(results: Map<string, Result>, reference: string): void {
  const base = results.get(reference)?.rate ?? NaN;
  const rows = [...results].map(([name, { rate, p50, p99 }]): [string, object] => [
    name,
    {
      'per second': Math.round(rate),
      [`of ${reference}`]: rounded(rate / base, 3),
      'p50 ms': rounded(p50, 2),
      'p99 ms': rounded(p99, 2),
    },
  ]);
  console.table(Object.fromEntries(rows));
}

export function rounded(value: number, digits = 0): number {
  return Number(value.toFixed(digits));
}
