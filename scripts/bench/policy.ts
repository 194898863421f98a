// The time of one access decision as a policy grows, beside casbin and Cedar.
import { median } from './load.js';
import { casbin, cedar, type Engine, postern } from './policy-engines.js';
import { type BenchRequest, PREFIX_AND_BLOCK, SHAPES, type Shape, workloadOf } from './policy-workloads.js';

const SPEEDUP_TARGET = 500;
const GROWTH_TARGET = 3;
const ROUNDS = 15;
/** The other engines answer as many requests as take about this many rule visits. */
const RIVAL_BUDGET = 60_000;

interface Trial {
  readonly engine: Engine;
  readonly requests: readonly BenchRequest[];
}

interface Row {
  readonly size: number;
  readonly postern: number;
  readonly casbin: number;
  readonly cedar: number;
}

/** Processor time, so that waiting behind other programs does not count. */
function microsecondsEach({ engine, requests }: Trial): number {
  const start = process.cpuUsage();
  for (const request of requests) {
    if (engine(request) !== request.permitted)
      throw new Error(`a wrong answer to ${JSON.stringify(request)}`);
  }
  const { user, system } = process.cpuUsage(start);
  return (user + system) / requests.length;
}

/** Each trial's median, after a round to warm up. They take turns, so that a busy moment slows them alike. */
function measure(trials: readonly Trial[], rounds: number): number[] {
  const times = Array.from({ length: rounds + 1 }, () => trials.map(microsecondsEach)).slice(1);
  return trials.map((_, trial) => median(times.map((round) => round[trial] ?? NaN)));
}

async function rowsOf(shape: Shape): Promise<Row[]> {
  const [sizes, rivalRounds] = shape === PREFIX_AND_BLOCK ? [[10, 1000, 10_000], 3] : [[10, 10_000], 1];
  const workloads = sizes.map((size) => workloadOf(shape, size));
  const ours = measure(
    workloads.map((workload) => ({ engine: postern(workload), requests: workload.requests })),
    ROUNDS,
  );
  const rows: Row[] = [];
  for (const [index, workload] of workloads.entries()) {
    const requests = workload.requests.slice(
      0,
      Math.min(500, Math.max(8, RIVAL_BUDGET / workload.rules.length)),
    );
    const rivals = [await casbin(workload, shape), cedar(workload)].map((engine) => ({ engine, requests }));
    const [casbinTime = NaN, cedarTime = NaN] = measure(rivals, rivalRounds);
    rows.push({
      size: sizes[index] ?? NaN,
      postern: ours[index] ?? NaN,
      casbin: casbinTime,
      cedar: cedarTime,
    });
  }
  return rows;
}

function printRow(name: string, ...cells: string[]): void {
  console.log(name.padEnd(24) + cells.map((cell) => cell.padStart(13)).join(''));
}

const speedupOf = (row: Row): number => Math.min(row.casbin, row.cedar) / row.postern;
const verdict = (met: boolean): string => (met ? 'met' : 'MISSED');

function verdictsOn({ name, growthIsBound }: Shape, rows: readonly Row[]): string[] {
  const growth = (rows.at(-1)?.postern ?? NaN) / (rows[0]?.postern ?? NaN);
  const bound = growthIsBound ? ` (at most ${GROWTH_TARGET}: ${verdict(growth <= GROWTH_TARGET)})` : '';
  const speedups = rows.filter(({ size }) => size === 1000).map(speedupOf);
  return [
    ...speedups.map(
      (times) =>
        `${name}: ${times.toFixed(0)} times the faster engine at 1,000 rules (at least ${SPEEDUP_TARGET}: ${verdict(times >= SPEEDUP_TARGET)})`,
    ),
    `${name}: 10,000 take ${growth.toFixed(2)} times as long as 10${bound}`,
  ];
}

export async function benchPolicy(): Promise<void> {
  const verdicts: string[] = [];
  printRow('Access decisions (µs)', 'size', 'Postern', 'casbin', 'Cedar', 'times faster');
  for (const shape of SHAPES) {
    const rows = await rowsOf(shape);
    for (const row of rows) {
      const others = [row.casbin, row.cedar, speedupOf(row)].map((value) => value.toFixed(0));
      printRow(shape.name, String(row.size), row.postern.toFixed(2), ...others);
    }
    verdicts.push(...verdictsOn(shape, rows));
  }
  console.log(['', ...verdicts].join('\n'));
}
