// Tells a Postern IN-CSE of deleted readings and of gaps.
import type { Core } from '../../../cse/core.js';
import type { BatchSender } from '../../../network/batching/batch-sender.js';
import type { Cursors } from '../../../store/backlog/cursors.js';
import type { ConfirmedList } from '../../../store/confirmed-list.js';
import { BatchKind, type Deletion, MAX_ITEMS_PER_BATCH } from '../batch-kinds.js';
import { sendInChunks } from '../send-in-chunks.js';

/** Kept from one session to the next. */
export interface ReportState {
  /** The numbers of the gaps that are new, or have grown, since the IN-CSE was last told. */
  readonly unreportedGaps: Set<number>;
  /** The boot of the IN-CSE that has been told all. Another may be a restored one, and is told again. */
  reportedTo?: string;
}

export class ReportSender {
  /** The number of the last deletion that was sent. */
  #sent: number;

  constructor(
    private readonly core: Pick<Core, 'store'>,
    private readonly cursors: Cursors,
    private readonly deletions: ConfirmedList<Deletion>,
    private readonly state: ReportState,
    private readonly batches: BatchSender,
  ) {
    const isToldAgain = batches.welcome.boot !== state.reportedTo;
    this.#sent = isToldAgain ? 0 : deletions.confirmed;
    if (isToldAgain)
      for (const [number] of cursors.gaps.of(cursors.consumer)) state.unreportedGaps.add(number);
  }

  /** Sends the gaps, or else one batch of deletions. False if there was nothing to send. */
  async sendNext(): Promise<boolean> {
    if ((await this.sendGaps()) || (await this.#sendDeletions())) return true;
    this.state.reportedTo = this.batches.welcome.boot;
    return false;
  }

  /** False if there were none. */
  async sendGaps(): Promise<boolean> {
    const numbers = [...this.state.unreportedGaps];
    this.state.unreportedGaps.clear();
    try {
      const gaps = numbers.flatMap((number) => this.cursors.gaps.get(this.cursors.consumer, number) ?? []);
      await sendInChunks(this.batches, BatchKind.gaps, gaps);
    } catch (error) {
      for (const number of numbers) this.state.unreportedGaps.add(number);
      throw error;
    }
    return numbers.length > 0;
  }

  async #sendDeletions(): Promise<boolean> {
    const items: Deletion[] = [];
    let last = this.#sent;
    for (const { key, value } of this.deletions.after(this.#sent)) {
      last = key;
      if (items.push(value) === MAX_ITEMS_PER_BATCH) break;
    }
    if (items.length === 0) return false;
    await sendInChunks(this.batches, BatchKind.deletions, items);
    if (last > this.deletions.confirmed) await this.core.store.write(() => this.deletions.confirm(last));
    this.#sent = last;
    return true;
  }
}
