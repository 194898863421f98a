import type { Clock } from '../store/clock.js';
import { AGEING } from '../store/indexes.js';
import type { Records } from '../store/records.js';
import type { Chore } from './chore.js';
import type { Editor } from './editor.js';

/** Frees the space of what has expired or been deleted. Requests never see either, swept or not. */
export class Expiry implements Chore {
  constructor(
    private readonly records: Records,
    private readonly editor: Editor,
    private readonly clock: Clock,
  ) {}

  isDue(): boolean {
    return this.#nextDue() !== undefined || this.records.trash.first() !== undefined;
  }

  step(): void {
    this.editor.purge();
    const due = this.#nextDue();
    if (!due) return;
    const [, serial, position] = due;
    const resource = this.records.at([serial, position]);
    // What lies in a deleted subtree is left to the purge.
    if (!resource || !this.records.isAttached(resource)) this.records.indexes.expiry.remove(due);
    else if (position === AGEING) this.editor.trim(resource);
    else this.editor.remove(resource, 'expiry');
  }

  #nextDue(): [time: number, serial: number, position: number] | undefined {
    return this.records.indexes.expiry.first({ end: [this.clock.settled() + 1] })?.key;
  }
}
