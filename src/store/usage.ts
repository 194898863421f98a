// Estimates the bytes that each creator holds. An instance counts toward the creator of its container.
import { estimateBytes, type Resource } from './resource.js';
import type { Store } from './store.js';
import type { Table } from './table.js';

/** For keys and index entries. */
const RESOURCE_OVERHEAD = 512;
const INSTANCE_OVERHEAD = 64;

/** What a change added to a creator's bytes. */
export interface Growth {
  readonly creator: string;
  readonly bytes: number;
}

/** Nothing is stored. The sums are made from the resources when they are first needed, and then kept up to date. */
export class StorageUsage {
  #byCreator: Map<string, number> | undefined;
  #total = 0;

  constructor(
    private readonly store: Store,
    private readonly resources: Table<number, Resource>,
  ) {}

  /** Inside the write that replaces `before` with `after`. */
  record(creator: string, before: Resource | undefined, after: Resource | undefined): Growth {
    const own = before?.attributes === after?.attributes ? 0 : ownBytes(after) - ownBytes(before);
    const growth = { creator, bytes: own + instanceBytes(after) - instanceBytes(before) };
    if (this.#byCreator && growth.bytes !== 0) {
      this.#add(creator, growth.bytes);
      this.#undoOnFailure(growth);
    }
    return growth;
  }

  /** Inside the write that caused this growth, which the sums include. The first call reads every resource. */
  sumsAfter(growth: Growth): { own: number; total: number } {
    if (!this.#byCreator) {
      this.#byCreator = new Map();
      for (const { value } of this.resources.entries())
        this.#add(value.creator, ownBytes(value) + instanceBytes(value));
      this.#undoOnFailure(growth);
    }
    return { own: this.#byCreator.get(growth.creator) ?? 0, total: this.#total };
  }

  /** For a refused change. It is undone only when its transaction ends, and the writes until then must not count it. */
  discount({ creator, bytes }: Growth): void {
    if (!this.#byCreator) return;
    this.#add(creator, -bytes);
    this.store.afterWrite(() => this.#add(creator, bytes));
  }

  #undoOnFailure({ creator, bytes }: Growth): void {
    this.store.afterWrite((committed) => committed || this.#add(creator, -bytes));
  }

  #add(creator: string, bytes: number): void {
    const sum = (this.#byCreator?.get(creator) ?? 0) + bytes;
    if (sum === 0) this.#byCreator?.delete(creator);
    else this.#byCreator?.set(creator, sum);
    this.#total += bytes;
  }
}

function ownBytes(resource: Resource | undefined): number {
  if (!resource) return 0;
  const forms = resource.notes?.formBytes;
  return RESOURCE_OVERHEAD + estimateBytes(resource.attributes) + (forms?.pv ?? 0) + (forms?.pvs ?? 0);
}

function instanceBytes(resource: Resource | undefined): number {
  const tally = resource?.tally;
  return tally ? tally.count * INSTANCE_OVERHEAD + tally.bytes + (tally.extraBytes ?? 0) : 0;
}
