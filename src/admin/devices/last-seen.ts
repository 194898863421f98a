// When each device last made a request, and how often it usually does. A request changes only memory.
import type { Core } from '../../cse/core.js';
import type { CompletedRequest } from '../../cse/cse.js';
import { registeredAe } from '../../resources/find-registration.js';
import type { Table } from '../../store/table.js';

/** Times are milliseconds since 1970. */
export interface Activity {
  time: number;
  via: string;
  address?: string;
  /** When its latest burst of requests began. */
  burst: number;
  /** The times between the starts of its latest bursts, oldest first. */
  intervals: number[];
}

/** A power cut loses at most this much of the record. */
export const SAVE_MS = 5 * 60_000;
/** Requests this close together count as one report, such as those of a device that has just woken. */
const BURST_MS = 10_000;
const KEPT_INTERVALS = 5;

export class LastSeen {
  readonly #table: Table<string, Activity>;
  /** By absolute ID: the devices that were heard since the last save. */
  #unsaved = new Map<string, Activity>();
  #saving = new Map<string, Activity>();

  constructor(private readonly core: Pick<Core, 'store' | 'tree' | 'clock' | 'authentication' | 'logger'>) {
    this.#table = core.store.table('last-seen');
  }

  of(id: string): Activity | undefined {
    return this.#unsaved.get(id) ?? this.#saving.get(id) ?? this.#table.get(id);
  }

  /** A request whose From was refused does not count, and nor does one that the operator sent in a device's name. */
  onRequest({ call, peer }: CompletedRequest): void {
    const id = call?.caller.originator.id;
    if (!call || id === undefined || peer.via === 'control') return;
    const time = this.core.clock.now();
    let activity = this.#unsaved.get(id);
    if (!activity) {
      if (!this.#isDevice(id)) return;
      activity = this.of(id) ?? { time, via: peer.via, burst: time, intervals: [] };
      this.#unsaved.set(id, activity);
    }
    const interval = time - activity.burst;
    if (interval >= BURST_MS) activity.intervals = [...activity.intervals, interval].slice(-KEPT_INTERVALS);
    if (interval >= BURST_MS || interval < 0) activity.burst = time;
    activity.time = time;
    activity.via = peer.via;
    // An equal but new string would outlive its request, and end up as garbage in V8's old generation.
    if (activity.address !== peer.address) activity.address = peer.address;
  }

  /** Stores what has changed in one write, and forgets the IDs that are no longer devices. */
  async save(): Promise<void> {
    if (this.#unsaved.size === 0) return;
    const changed = (this.#saving = this.#unsaved);
    this.#unsaved = new Map();
    try {
      await this.core.store.write(() => {
        for (const [id, activity] of changed) this.#table.put(id, activity);
        for (const { key } of this.#table.entries()) if (!this.#isDevice(key)) this.#table.remove(key);
      });
    } catch (error) {
      this.#unsaved = new Map([...changed, ...this.#unsaved]);
      this.core.logger.debug({ error }, 'the last-seen times were not saved');
    }
    this.#saving = new Map();
  }

  forget(id: string): Promise<void> {
    this.#unsaved.delete(id);
    return this.core.store.write(() => this.#table.remove(id));
  }

  #isDevice(id: string): boolean {
    return this.core.authentication.credentials.has(id) || registeredAe(this.core.tree, id) !== undefined;
  }
}
