import type { Core } from '../../cse/core.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Resource } from '../../store/resource.js';
import { prefixed, type Table } from '../../store/table.js';

const CACHE_SIZE = 8192;
/** Enough for the containers of some 20,000 devices. */
const UNWATCHED_SLOTS = 1 << 16;
const NONE: readonly number[] = [];
const SELF = 0;

/** Finds the subscriptions on a resource, and those anywhere below it. All of it is for use inside a write. */
export class SubscriptionIndex {
  /** An entry for each ancestor of each subscription. Under `[subscription, SELF]` is the list of those. */
  readonly #table: Table<[ancestor: number, subscription: number], number[]>;
  /** By the serial of the watched resource. It spares most writes any look at the store. */
  readonly #cached = new BoundedCache<number, readonly number[]>(CACHE_SIZE, ({ length }) => 1 + length);
  /** The serials of resources that were found to have none, each in the slot of its lowest bits. */
  readonly #unwatched = new Uint32Array(UNWATCHED_SLOTS);
  /** Changes that may still be rolled back. Nothing is cached while there are any. */
  #uncommitted = 0;

  constructor(private readonly core: Pick<Core, 'store' | 'records' | 'tree'>) {
    this.#table = core.store.table('subscriptions');
  }

  /** The serials of the subscriptions on this resource. */
  findByParent(watched: number): readonly number[] {
    if (this.#unwatched[watched % UNWATCHED_SLOTS] === watched) return NONE;
    const cached = this.#cached.get(watched);
    if (cached) return cached;
    const children = this.core.records.indexes.children.entries(prefixed(watched, ResourceType.subscription));
    const serials = [...children].map(({ key }) => key[2]).filter((serial) => this.has(serial));
    if (this.#uncommitted > 0) return serials;
    if (serials.length > 0) this.#cached.set(watched, serials);
    else this.#unwatched[watched % UNWATCHED_SLOTS] = watched;
    return serials;
  }

  findInSubtree(ancestor: number, limit: number): number[] {
    return [...this.#table.entries({ ...prefixed(ancestor), limit })].map(({ key }) => key[1]);
  }

  has(subscription: number): boolean {
    return this.#table.get([subscription, SELF]) !== undefined;
  }

  add(subscription: Resource): void {
    const ancestors = this.core.tree
      .lineageOf(subscription)
      .slice(1, -1)
      .map(({ serial }) => serial);
    this.#invalidate(subscription);
    this.#table.put([subscription.serial, SELF], ancestors);
    for (const ancestor of ancestors) this.#table.put([ancestor, subscription.serial], []);
  }

  /** False if it was not in the index. */
  remove(subscription: Resource): boolean {
    const ancestors = this.#table.get([subscription.serial, SELF]);
    if (!ancestors) return false;
    this.#invalidate(subscription);
    this.#table.remove([subscription.serial, SELF]);
    for (const ancestor of ancestors) this.#table.remove([ancestor, subscription.serial]);
    return true;
  }

  #invalidate({ parent }: Resource): void {
    this.#cached.delete(parent);
    this.#unwatched[parent % UNWATCHED_SLOTS] = 0;
    this.#uncommitted++;
    this.core.store.afterWrite(() => this.#uncommitted--);
  }
}
