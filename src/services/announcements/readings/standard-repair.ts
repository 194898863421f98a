// What a CSE that takes no batches is asked, so that its copies lose deleted readings and regain lost ones.
import type { Core } from '../../../cse/core.js';
import type { Cursors } from '../../../store/backlog/cursors.js';
import { UNKNOWN_EPOCH } from '../../../store/backlog/epochs.js';
import type { Resource } from '../../../store/resource.js';
import type { Fields } from '../../../util/value.js';
import type { AnnouncedCopies } from '../announced-copies.js';
import { lastPartOf } from '../announced-paths.js';
import type { Deletion } from '../batch-kinds.js';
import type { AnnouncementClient } from '../client.js';
import { lostSince } from '../content.js';
import { namesOfReading, originOf } from '../reading-names.js';
import type { ReadingQueue } from './reading-queue.js';

export class StandardRepair {
  readonly #checked = new Set<string>();
  #hasRepeated = false;

  constructor(
    private readonly core: Pick<Core, 'store'>,
    private readonly copies: AnnouncedCopies,
    private readonly cursors: Cursors,
    private readonly queue: ReadingQueue,
    private readonly client: AnnouncementClient,
  ) {}

  /** Once in each session: if the last reading that was delivered is not there, the cursor goes back to the last that is. */
  async check(path: string, holder: Resource): Promise<void> {
    const { serial } = holder;
    const delivered = this.#checked.has(path) ? 0 : (this.cursors.get(serial)?.delivered ?? 0);
    if (
      delivered > 0 &&
      !(await this.#find([path, this.cursors.ranges.at(serial, delivered).epoch, delivered]))
    ) {
      const latest = await this.client.retrieveReading(`${path}/la`);
      const { epoch, position, time } = originOf(typeof latest === 'object' ? latest : {});
      const covered = Math.min(this.cursors.ranges.lastCovered(serial, [[epoch, position]]), delivered);
      await this.core.store.write(() => {
        const now = this.copies.originalOf(path);
        if (now && covered < delivered) this.cursors.rewind(now, covered, lostSince(now, time));
      });
      this.queue.reset(holder);
    }
    this.#checked.add(path);
  }

  /** Sends one deletion. False if there was none. */
  async sendNext(): Promise<boolean> {
    if (!this.#hasRepeated) await this.#repeatDeletions();
    const { deletedReadings } = this.copies;
    const [next] = deletedReadings.after(deletedReadings.confirmed);
    if (!next) return false;
    const [path, , position] = next.value;
    const serial = this.copies.originalOf(path)?.serial ?? 0;
    // Its Create may be in flight.
    await this.queue.flowOf(serial)?.busy;
    await this.#delete(next.value);
    await this.core.store.write(() => {
      deletedReadings.confirm(next.key);
      this.cursors.mayVanish(serial, position);
    });
    return true;
  }

  /** A restore brings back the latest deletions, so this stops at the first that still holds. */
  async #repeatDeletions(): Promise<void> {
    for (const { value: path } of this.copies.deletedCopies.history()) {
      if (this.copies.entries.get(path)) continue;
      await this.client.remove(path);
      // A copy may have gone with its parent's, but its policy goes only by this request.
      if (!(await this.client.removeReaders(path))) break;
    }
    for (const { value } of this.copies.deletedReadings.history()) if (!(await this.#delete(value))) break;
    this.#hasRepeated = true;
  }

  /** False if it was not there. One that `disr` hides cannot be deleted, but goes when `disr` is turned off. */
  async #delete(reading: Deletion): Promise<boolean> {
    const found = await this.#find(reading);
    return found !== undefined && (found.isHidden || this.client.remove(found.address));
  }

  /** Where a reading's copy is, if it has one. */
  async #find([path, epoch, position]: Deletion): Promise<
    { address: string; isHidden: boolean } | undefined
  > {
    const isOurs = (copy: Fields): boolean =>
      [epoch, originOf(copy).epoch].includes(UNKNOWN_EPOCH) || originOf(copy).epoch === epoch;
    for (const name of namesOfReading(lastPartOf(path), epoch, position)) {
      const address = `${path}/${name}`;
      const copy = await this.client.retrieveReading(address);
      if (copy === 'hidden' || (copy && isOurs(copy))) return { address, isHidden: copy === 'hidden' };
    }
    return undefined;
  }
}
