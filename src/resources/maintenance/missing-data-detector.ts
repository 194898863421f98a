// Missing-data detection for <timeSeries>, TS-0001 clause 10.2.4.29.
import { ResourceType } from '../../protocol/resource-types.js';
import { formatTimestamp } from '../../protocol/time.js';
import { dataGenerationTimeOf } from '../../store/indexes.js';
import type { Resource } from '../../store/resource.js';
import type { Table } from '../../store/table.js';
import { asNumber, asStrings } from '../../util/value.js';
import type { Repository } from '../repository.js';
import type { Change } from '../resource-writer.js';
import { MAX_MISSING } from '../types/time-series.js';
import type { MaintenanceTask } from './task.js';

/** Where the detection for one series stands. It begins with the first instance. */
interface DetectionState {
  /** The earliest expected `dgt` that has neither come nor been reported. */
  readonly next: number;
  /** Later ones that have come, in order. They count even if `mni` has since pushed them out. */
  readonly arrived: readonly number[];
  readonly due: number;
}

interface DetectionSettings {
  readonly period: number;
  readonly delta: number;
  readonly detectTimerMs: number;
}

/** Called inside the write that records them, with the expected times, oldest first. */
export type MissingListener = (series: Resource, times: readonly number[]) => void;

const DEFAULT_MISSING = 100;
const MAX_ARRIVED = 256;
/** However short its period, a silent series costs one write in this time. */
const REST_MS = 900;

export class MissingDataDetector implements MaintenanceTask {
  readonly #states: Table<number, DetectionState>;
  readonly #dueIndex: Table<[due: number, series: number], true>;

  constructor(
    private readonly repository: Pick<Repository, 'store' | 'records' | 'tree' | 'writer' | 'clock'>,
    private readonly onMissing: MissingListener,
  ) {
    this.#states = repository.store.table('series-watches');
    this.#dueIndex = repository.store.table('series-agenda');
  }

  isDue(): boolean {
    return this.#nextDue() !== undefined;
  }

  step(): void {
    const serial = this.#nextDue();
    if (serial === undefined) return;
    const series = this.repository.tree.at([serial, 0]);
    const state = this.#states.get(serial);
    const detection = series && detectionSettingsOf(series);
    if (series && state && detection) this.#inspect(series, state, detection);
    // The series is gone, or hidden by a clock jump. If it returns, its next instance restarts the detection.
    else this.#saveState(serial, undefined);
  }

  #nextDue(): number | undefined {
    return this.#dueIndex.first({ end: [this.repository.clock.safeExpiryTime() + 1] })?.key[1];
  }

  onChange(change: Change): void {
    const { kind, resource } = change;
    if (resource.type === ResourceType.timeSeriesInstance && kind === 'created') this.#receive(resource);
    if (resource.type !== ResourceType.timeSeries || kind === 'created') return;
    if (kind !== 'updated' || change.given.mdd !== undefined) this.#saveState(resource.serial, undefined);
  }

  /** Advances the detection inside the instance's write, so that a punctual series costs no extra write. */
  #receive(instance: Resource): void {
    const series = this.repository.tree.parentOf(instance);
    const detection = series && detectionSettingsOf(series);
    if (!series || !detection) return;
    const { period, delta, detectTimerMs } = detection;
    const moment = Math.floor(dataGenerationTimeOf(instance) ?? instance.created);
    const state = this.#states.get(series.serial) ?? {
      next: moment,
      arrived: [],
      due: moment + detectTimerMs,
    };
    let { next } = state;
    const expected = next + Math.round((moment - next) / period) * period;
    if (expected < next || Math.abs(moment - expected) > delta) return;
    const arrived = new Set(state.arrived).add(expected);
    while (arrived.delete(next)) next += period;
    this.#saveState(series.serial, {
      next,
      arrived: [...arrived].sort((first, second) => first - second).slice(0, MAX_ARRIVED),
      due: next === state.next ? state.due : next + detectTimerMs,
    });
  }

  #inspect(
    series: Resource,
    state: DetectionState,
    { period, delta, detectTimerMs }: DetectionSettings,
  ): void {
    const now = this.repository.clock.safeExpiryTime();
    const overdue = Math.floor((now - detectTimerMs - state.next) / period) + 1;
    // After a long outage only the latest would stay in the list, so the rest are not looked at.
    let next = state.next + Math.max(0, overdue - MAX_MISSING) * period;
    const arrived = new Set(state.arrived);
    const missing: number[] = [];
    for (; next + detectTimerMs <= now || arrived.has(next); next += period) {
      const range = { start: [series.serial, next - delta], end: [series.serial, next + delta + 1] };
      if (!arrived.has(next) && !this.repository.records.indexes.moments.first(range)) missing.push(next);
    }
    this.#saveState(series.serial, {
      next,
      arrived: state.arrived.filter((time) => time > next),
      due: Math.max(next + detectTimerMs, now + REST_MS),
    });
    if (missing.length > 0) this.#record(series, missing);
  }

  #record(series: Resource, missing: readonly number[]): void {
    const { writer } = this.repository;
    const newestFirst = [...missing.toReversed().map(formatTimestamp), ...asStrings(series.attributes.mdlt)];
    const list = newestFirst.slice(0, asNumber(series.attributes.mdn) ?? DEFAULT_MISSING);
    const updated = writer.update(series, { mdlt: list, mdc: list.length }, writer.gateway);
    this.onMissing(updated, missing);
  }

  #saveState(serial: number, state: DetectionState | undefined): void {
    const before = this.#states.get(serial);
    if (before) this.#dueIndex.remove([before.due, serial]);
    if (state) {
      this.#states.put(serial, state);
      this.#dueIndex.put([state.due, serial], true);
    } else if (before) this.#states.remove(serial);
  }
}

/** Undefined unless detection is on. */
function detectionSettingsOf({
  attributes: { mdd, pei, peid, mdt },
}: Resource): DetectionSettings | undefined {
  if (mdd !== true || typeof pei !== 'number' || typeof mdt !== 'number') return undefined;
  return { period: pei, delta: asNumber(peid) ?? 0, detectTimerMs: mdt };
}
