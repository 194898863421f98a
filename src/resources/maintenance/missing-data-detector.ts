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
  readonly #watches: Table<number, DetectionState>;
  readonly #dueIndex: Table<[due: number, series: number], true>;

  constructor(
    private readonly repository: Pick<Repository, 'store' | 'records' | 'tree' | 'writer' | 'clock'>,
    private readonly onMissing: MissingListener,
  ) {
    this.#watches = repository.store.table('series-watches');
    this.#dueIndex = repository.store.table('series-agenda');
  }

  isDue(): boolean {
    return this.#nextDue() !== undefined;
  }

  step(): void {
    const serial = this.#nextDue();
    if (serial === undefined) return;
    const series = this.repository.tree.at([serial, 0]);
    const watch = this.#watches.get(serial);
    const rhythm = series && rhythmOf(series);
    if (series && watch && rhythm) this.#inspect(series, watch, rhythm);
    // A clock that has leapt ahead hides a series that may yet come back, and its next instance starts anew.
    else this.#keep(serial, undefined);
  }

  #nextDue(): number | undefined {
    return this.#dueIndex.first({ end: [this.repository.clock.safeExpiryTime() + 1] })?.key[1];
  }

  onChange(change: Change): void {
    const { kind, resource } = change;
    if (resource.type === ResourceType.timeSeriesInstance && kind === 'created') this.#receive(resource);
    if (resource.type !== ResourceType.timeSeries || kind === 'created') return;
    if (kind !== 'updated' || change.given.mdd !== undefined) this.#keep(resource.serial, undefined);
  }

  /** A punctual series is followed in the writes of its instances, and so costs no write of its own. */
  #receive(instance: Resource): void {
    const series = this.repository.tree.parentOf(instance);
    const rhythm = series && rhythmOf(series);
    if (!series || !rhythm) return;
    const { period, delta, detectTimerMs: patience } = rhythm;
    const moment = Math.floor(dataGenerationTimeOf(instance) ?? instance.created);
    const watch = this.#watches.get(series.serial) ?? { next: moment, arrived: [], due: moment + patience };
    let { next } = watch;
    const expected = next + Math.round((moment - next) / period) * period;
    if (expected < next || Math.abs(moment - expected) > delta) return;
    const arrived = new Set(watch.arrived).add(expected);
    while (arrived.delete(next)) next += period;
    this.#keep(series.serial, {
      next,
      arrived: [...arrived].sort((first, second) => first - second).slice(0, MAX_ARRIVED),
      due: next === watch.next ? watch.due : next + patience,
    });
  }

  #inspect(
    series: Resource,
    watch: DetectionState,
    { period, delta, detectTimerMs: patience }: DetectionSettings,
  ): void {
    const now = this.repository.clock.safeExpiryTime();
    const overdue = Math.floor((now - patience - watch.next) / period) + 1;
    // After a long outage only the latest would stay in the list, so the rest are not looked at.
    let next = watch.next + Math.max(0, overdue - MAX_MISSING) * period;
    const arrived = new Set(watch.arrived);
    const missing: number[] = [];
    for (; next + patience <= now || arrived.has(next); next += period) {
      const range = { start: [series.serial, next - delta], end: [series.serial, next + delta + 1] };
      if (!arrived.has(next) && !this.repository.records.indexes.moments.first(range)) missing.push(next);
    }
    this.#keep(series.serial, {
      next,
      arrived: watch.arrived.filter((time) => time > next),
      due: Math.max(next + patience, now + REST_MS),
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

  #keep(serial: number, watch: DetectionState | undefined): void {
    const before = this.#watches.get(serial);
    if (before) this.#dueIndex.remove([before.due, serial]);
    if (watch) {
      this.#watches.put(serial, watch);
      this.#dueIndex.put([watch.due, serial], true);
    } else if (before) this.#watches.remove(serial);
  }
}

/** Undefined unless detection is on. */
function rhythmOf({ attributes: { mdd, pei, peid, mdt } }: Resource): DetectionSettings | undefined {
  if (mdd !== true || typeof pei !== 'number' || typeof mdt !== 'number') return undefined;
  return { period: pei, delta: asNumber(peid) ?? 0, detectTimerMs: mdt };
}
