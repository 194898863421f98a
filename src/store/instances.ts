import { NEVER } from '../protocol/time.js';
import { type Fields, asNumber } from '../util/value.js';
import type { Indexes } from './indexes.js';
import { type ResourceKey, type Resource, type InstanceStats, estimateBytes } from './resource.js';
import type { Store } from './store.js';
import { prefixed, type Range, type Table } from './table.js';

/** A stored instance. It is a list to save space, since there are millions. A null name means the ID. */
export type InstanceRow = [
  type: number,
  name: string | null,
  created: number,
  expires: number,
  stateTag: number,
  attributes: Readonly<Fields>,
  /** If it has an `et` and ends a block: the latest expiry in that block. */
  blockExpires?: number,
];

/** What an instance's key and ID need from its parent container. */
type ParentRef = Pick<Resource, 'serial' | 'id'>;

export const EMPTY_STATS: InstanceStats = { count: 0, bytes: 0, first: 1, last: 0 };
const USUAL_ATTRIBUTE_BYTES = 192;
/** How many positions make a block. A search for a live instance passes an expired block with one look-up. */
export const BLOCK = 128;

/** The instances of every container, by position. Expired ones too: `Tree` hides those. */
export class Instances {
  readonly rows: Table<ResourceKey, InstanceRow>;
  /** Short ones only. Each change to a holder's instances makes new statistics, so an entry is never stale. */
  readonly #lastRows = new WeakMap<InstanceStats, InstanceRow>();

  constructor(
    store: Store,
    private readonly indexes: Indexes,
  ) {
    this.rows = store.table('instances');
  }

  at(parent: ParentRef, position: number): Resource | undefined {
    const row = this.rows.get([parent.serial, position]);
    return row && fromRow(parent, position, row);
  }

  /** The instance in the last position, expired or not. */
  last(parent: ParentRef, stats: InstanceStats): Resource | undefined {
    const known = this.#lastRows.get(stats);
    const row = known ?? this.rows.get([parent.serial, stats.last]);
    if (row && !known && estimateBytes(row[5]) <= USUAL_ATTRIBUTE_BYTES) this.#lastRows.set(stats, row);
    return row && fromRow(parent, stats.last, row);
  }

  /** Oldest first. */
  *of(parent: ParentRef, range: Range = prefixed(parent.serial)): Generator<Resource> {
    for (const { key, value } of this.rows.entries(range)) yield fromRow(parent, key[1], value);
  }

  newestFirst(parent: ParentRef): Generator<Resource> {
    return this.of(parent, { start: [parent.serial, Infinity], end: [parent.serial, 0], reverse: true });
  }

  oldest(parent: ParentRef, stats: InstanceStats): Resource | undefined {
    const row = this.rows.get([parent.serial, stats.first]);
    if (row) return fromRow(parent, stats.first, row);
    const [oldest] = this.of(parent);
    return oldest;
  }

  /** When the last instance in the block of this position expires. Infinity if that is not known. */
  blockExpiryAt(parent: ParentRef, position: number): number {
    return this.rows.get([parent.serial, blockEndOf(position)])?.[6] ?? Infinity;
  }

  /** Returns the statistics with this instance added, which the caller must store. */
  add(instance: Resource, stats: InstanceStats): InstanceStats {
    const { parent, position } = instance;
    this.rows.put([parent, position], toRow(instance));
    this.indexes.replace(undefined, instance);
    // An import may also add to a block whose end is there already.
    if (blockEndOf(position) <= Math.max(position, stats.last)) this.#summarize(parent, blockEndOf(position));
    const [count, bytes] = [stats.count + 1, stats.bytes + sizeOf(instance)];
    const added = { count, bytes, first: stats.first, last: position };
    const isUsual = (stats.extraBytes ?? stats.agesAt ?? stats.rewound) === undefined;
    return withExtraBytes(isUsual ? added : { ...stats, ...added }, instance, 1);
  }

  /** Returns the statistics without this instance, which the caller must store. */
  remove(instance: Resource, stats: InstanceStats): InstanceStats {
    this.rows.remove([instance.parent, instance.position]);
    this.indexes.replace(instance, undefined);
    return without(instance, stats);
  }

  #summarize(parent: number, end: number): void {
    const last = this.rows.get([parent, end]);
    if (!last || last[3] >= NEVER) return;
    let latest = last[3];
    for (const { value } of this.rows.entries({ start: [parent, end - BLOCK + 1], end: [parent, end] })) {
      latest = Math.max(latest, value[3]);
      if (latest >= NEVER) break;
    }
    last[6] = latest;
    this.rows.put([parent, end], last);
  }
}

export function blockEndOf(position: number): number {
  return Math.ceil(position / BLOCK) * BLOCK;
}

export function without(instance: Resource, stats: InstanceStats): InstanceStats {
  const first = instance.position === stats.first ? stats.first + 1 : stats.first;
  return {
    ...withExtraBytes(stats, instance, -1),
    count: stats.count - 1,
    bytes: stats.bytes - sizeOf(instance),
    first,
  };
}

function withExtraBytes(stats: InstanceStats, { attributes }: Resource, sign: 1 | -1): InstanceStats {
  let bytes = -USUAL_ATTRIBUTE_BYTES;
  for (const name in attributes) if (name !== 'con') bytes += estimateBytes(attributes[name]);
  // Instances that an earlier version stored were never added.
  return bytes > 0 ? { ...stats, extraBytes: Math.max((stats.extraBytes ?? 0) + sign * bytes, 0) } : stats;
}

export function sizeOf(instance: Pick<Resource, 'attributes'>): number {
  return asNumber(instance.attributes.cs) ?? 0;
}

/** An instance's ID says where it is stored, so it needs no index. It is also its name, unless one is given. */
export function instanceId(parent: ParentRef, position: number): string {
  return `${parent.id}.${position}`;
}

export function parseInstanceId(id: string): { parentId: string; position: number } | undefined {
  const [, parentId, position] = /^([^.]+)\.([1-9]\d{0,14})$/.exec(id) ?? [];
  return parentId === undefined ? undefined : { parentId, position: Number(position) };
}

/** When an instance exceeds its container's `mia` (maxInstanceAge). */
export function ageLimitOf(instance: Resource, parent: Resource): number {
  const rewound = parent.tally?.rewound;
  const latest = rewound && instance.position <= rewound.position ? rewound.time : Infinity;
  return Math.min(instance.created, latest) + (asNumber(parent.attributes.mia) ?? Infinity) * 1000;
}

export function toRow({ id, name, type, created, expires, stateTag, attributes }: Resource): InstanceRow {
  return [type, name === id ? null : name, created, expires, stateTag, attributes];
}

export function fromRow(parent: ParentRef, position: number, row: InstanceRow): Resource {
  const [type, name, created, expires, stateTag, attributes] = row;
  const id = instanceId(parent, position);
  return {
    serial: 0,
    position,
    parent: parent.serial,
    id,
    name: name ?? id,
    type,
    created,
    modified: created,
    expires,
    stateTag,
    revision: 0,
    creator: '',
    attributes,
  };
}
