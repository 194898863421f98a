import { fromRow, type InstanceRow, type Instances, sizeOf, toRow } from '../instances.js';
import { estimateBytes, type Resource, type ResourceKey } from '../resource.js';
import type { Store } from '../store.js';
import type { Table } from '../table.js';

type Holder = Pick<Resource, 'serial' | 'id'>;

/** What a row takes on the disk beside its attributes: key, times, and the unused part of its page. */
const ROW_BYTES = 130;
/** `cs` gives the size of `con`, and the others are short. */
const UNCOUNTED = new Set(['con', 'cs', 'at', 'aa']);

/** About what an instance's attributes take, on the disk or in a batch. */
export function attributeBytesOf(instance: Resource): number {
  let bytes = sizeOf(instance);
  for (const [name, value] of Object.entries(instance.attributes))
    if (!UNCOUNTED.has(name)) bytes += estimateBytes(value);
  return bytes;
}

export function storedBytesOf(instance: Resource): number {
  return ROW_BYTES + attributeBytesOf(instance);
}

/**
 * The instances that their holder's bounds have pushed out, and that a consumer still needs. They are moved to a
 * table of their own, so no request, export or index can see them.
 */
export class HeldInstances {
  readonly #rows: Table<ResourceKey, InstanceRow>;

  constructor(
    store: Store,
    private readonly visible: Instances,
  ) {
    this.#rows = store.table('backlog-instances');
  }

  /** Inside a write. Gives the bytes that it takes. */
  add(instance: Resource): number {
    this.#rows.put([instance.parent, instance.position], toRow(instance));
    return storedBytesOf(instance);
  }

  /** Inside a write: removes at most `limit`, oldest first, up to a position. Gives the bytes that they took. */
  removeThrough(holder: Holder, position: number, limit: number): number {
    let bytes = 0;
    const range = { start: [holder.serial], end: [holder.serial, position + 1], limit };
    for (const { key, value } of this.#rows.entries(range)) {
      this.#rows.remove(key);
      bytes += storedBytesOf(fromRow(holder, key[1], value));
    }
    return bytes;
  }

  /** Infinity if none is held. */
  firstPosition({ serial }: Pick<Holder, 'serial'>): number {
    return this.#rows.first({ start: [serial], end: [serial, Infinity] })?.key[1] ?? Infinity;
  }

  *after(holder: Holder, position: number): Generator<Resource> {
    for (const { key, value } of this.#rows.entries(rangeAfter(holder, position)))
      yield fromRow(holder, key[1], value);
  }

  /** The held and the visible instances after a position, in order. */
  *allAfter(holder: Holder, position: number): Generator<Resource> {
    const visible = this.visible.of(holder, rangeAfter(holder, position));
    let next = visible.next();
    for (const held of this.after(holder, position)) {
      for (; !next.done && next.value.position < held.position; next = visible.next()) yield next.value;
      yield held;
    }
    for (; !next.done; next = visible.next()) yield next.value;
  }

  /** How many `allAfter` would give. It decodes none. */
  countAfter(holder: Holder, position: number): number {
    const range = rangeAfter(holder, position);
    return this.#rows.count(range) + this.visible.rows.count(range);
  }
}

function rangeAfter({ serial }: Holder, position: number): { start: ResourceKey; end: ResourceKey } {
  return { start: [serial, position + 1], end: [serial, Infinity] };
}
