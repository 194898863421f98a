// notificationStatsInfo, from Release 4: what has been sent to each recipient of a subscription with `nse`.
import type { Core } from '../../cse/core.js';
import { messageOf } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import type { Table } from '../../store/table.js';

/** Events, requests sent and responses received. */
export type Measure = 'noec' | 'rqs' | 'rsr';
type Counts = { tg: string } & Record<Measure, number>;

/** How often counts are saved. A crash loses the rest, but a write for each message would double flash wear. */
const SAVE_MS = 10_000;
/** Earlier recipients stay listed, up to this many in all. */
const MAX_LISTED = 32;

export class NotificationStats {
  readonly #table: Table<number, Counts[]>;
  readonly #unsaved = new Map<number, Counts[]>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(private readonly core: Pick<Core, 'logger' | 'store' | 'records'>) {
    this.#table = core.store.table('subscription-statistics');
  }

  of(subscription: number): Counts[] {
    return this.#unsaved.get(subscription) ?? this.#table.get(subscription) ?? [];
  }

  count(subscription: number, target: string, measure: Measure, amount: number): void {
    if (this.#closed || this.core.records.resources.get(subscription)?.attributes.nse !== true) return;
    const listed = this.of(subscription);
    const before = listed.find(({ tg }) => tg === target);
    const after = { tg: target, noec: 0, rqs: 0, rsr: 0, ...before };
    after[measure] += amount;
    const all = before ? listed.map((each) => (each === before ? after : each)) : [...listed, after];
    this.#set(subscription, all.slice(-MAX_LISTED));
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#save();
  }

  onChange(change: Change): void {
    const { kind, resource } = change;
    if (resource.type !== ResourceType.subscription || kind === 'created') return;
    // False pauses the counting. True starts it afresh, and null ends it.
    const clears = kind !== 'updated' || change.given.nse === true || change.given.nse === null;
    if (!clears || this.of(resource.serial).length === 0) return;
    this.#table.remove(resource.serial);
    this.#set(resource.serial, []);
  }

  #set(subscription: number, counts: Counts[]): void {
    this.#unsaved.set(subscription, counts);
    if (!this.#closed) this.#timer ??= setTimeout(() => void this.#save(), SAVE_MS).unref();
  }

  async #save(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#unsaved.size === 0) return;
    try {
      const saved = await this.core.store.write(() => {
        for (const [serial, counts] of this.#unsaved) {
          // A message may have been counted while the deletion of its subscription was on its way to the disk.
          if (counts.length > 0 && this.core.records.resources.get(serial)) this.#table.put(serial, counts);
          else this.#table.remove(serial);
        }
        return [...this.#unsaved];
      });
      for (const [serial, counts] of saved)
        if (this.#unsaved.get(serial) === counts) this.#unsaved.delete(serial);
    } catch (error) {
      this.core.logger.debug({ cause: messageOf(error) }, 'notification statistics stay unsaved for now');
    }
  }
}
