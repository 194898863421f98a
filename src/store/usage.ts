// Estimates the bytes that each creator holds. An instance counts toward the creator of its container.
import { estimateBytes, type Resource } from './resource.js';
import type { Store } from './store.js';
import type { Table } from './table.js';

/** For keys and index entries. */
const RESOURCE_OVERHEAD = 512;
const INSTANCE_OVERHEAD = 64;

/** What one save or erasure added to a creator's bytes. */
export interface Growth {
  readonly creator: string;
  readonly bytes: number;
}

/** Nothing is stored. The sums are made from the resources when they are first needed, and then kept up to date. */
export class StorageUsage {
  /** That of the latest save or erasure. */
  last: Growth = { creator: '', bytes: 0 };
  #byCreator: Map<string, number> | undefined;
  #total = 0;
  #undoLast: (() => void) | undefined;

  constructor(
    private readonly store: Store,
    private readonly resources: Table<number, Resource>,
  ) {}

  /** Inside the write that replaces `before` with `after`. */
  record(creator: string, before: Resource | undefined, after: Resource | undefined): void {
    const own = before?.attributes === after?.attributes ? 0 : ownBytes(after) - ownBytes(before);
    this.last = { creator, bytes: own + instanceBytes(after) - instanceBytes(before) };
    if (!this.#byCreator) return;
    this.#add(creator, this.last.bytes);
    this.#undoOnFailure(this.last);
  }

  /** Inside a write, after its latest save. The first call reads every resource but the instances. */
  sums(creator: string): { own: number; total: number } {
    if (!this.#byCreator) {
      this.#byCreator = new Map();
      for (const { value } of this.resources.entries())
        this.#add(value.creator, ownBytes(value) + instanceBytes(value));
      this.#undoOnFailure(this.last);
    }
    return { own: this.#byCreator.get(creator) ?? 0, total: this.#total };
  }

  /** For a save that is refused: the writes that follow it in the same transaction must not count it. */
  undoLast(): void {
    this.#undoLast?.();
  }

  #undoOnFailure({ creator, bytes }: Growth): void {
    let isUndone = false;
    const undo = (): void => {
      if (!isUndone) this.#add(creator, -bytes);
      isUndone = true;
    };
    this.#undoLast = undo;
    this.store.afterWrite((committed) => committed || undo());
  }

  #add(creator: string, bytes: number): void {
    const sum = (this.#byCreator?.get(creator) ?? 0) + bytes;
    if (sum === 0) this.#byCreator?.delete(creator);
    else this.#byCreator?.set(creator, sum);
    this.#total += bytes;
  }
}

function ownBytes(resource: Resource | undefined): number {
  return resource ? RESOURCE_OVERHEAD + estimateBytes(resource.attributes) : 0;
}

function instanceBytes(resource: Resource | undefined): number {
  const tally = resource?.tally;
  return tally ? tally.count * INSTANCE_OVERHEAD + tally.bytes + (tally.extraBytes ?? 0) : 0;
}
