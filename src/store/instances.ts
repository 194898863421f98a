import { type Fields, asNumber } from '../protocol/value.js';
import { CachedTable } from './cached-table.js';
import type { Indexes } from './indexes.js';
import { type ResourceKey, type Resource, type InstanceStats, estimateBytes } from './resource.js';
import type { Store } from './store.js';
import { prefixed, type Range } from './table.js';

/** A list rather than a map, since there are millions. A null name is the ID. */
type Row = [
  type: number,
  name: string | null,
  created: number,
  expires: number,
  stateTag: number,
  attributes: Readonly<Fields>,
];

/** As much of a resource as its instances derive their own IDs from. */
type Holder = Pick<Resource, 'serial' | 'id'>;

export const EMPTY_TALLY: InstanceStats = { count: 0, bytes: 0, first: 1, last: 0 };
const CACHE_BYTES = 1 << 19;

/** The instances of every holder, by position. Expired ones too: `Tree` hides those. */
export class Instances {
  readonly rows: CachedTable<ResourceKey, Row>;

  constructor(
    store: Store,
    private readonly indexes: Indexes,
  ) {
    this.rows = new CachedTable(store, 'instances', CACHE_BYTES, (row) => 256 + estimateBytes(row[5]));
  }

  at(holder: Holder, position: number): Resource | undefined {
    const row = this.rows.get([holder.serial, position]);
    return row && fromRow(holder, position, row);
  }

  /** Oldest first. */
  *of(holder: Holder, range: Range = prefixed(holder.serial)): Generator<Resource> {
    for (const { key, value } of this.rows.uncached.entries(range)) yield fromRow(holder, key[1], value);
  }

  newestFirst(holder: Holder): Generator<Resource> {
    return this.of(holder, { start: [holder.serial, Infinity], end: [holder.serial, 0], reverse: true });
  }

  oldest(holder: Holder, tally: InstanceStats): Resource | undefined {
    const row = this.rows.uncached.get([holder.serial, tally.first]);
    if (row) return fromRow(holder, tally.first, row);
    const [oldest] = this.of(holder);
    return oldest;
  }

  /** Returns the tally with this instance in it, which the caller must store. */
  add(instance: Resource, tally: InstanceStats): InstanceStats {
    const { parent, position, id, name, type, created, expires, stateTag, attributes } = instance;
    this.rows.put(
      [parent, position],
      [type, name === id ? null : name, created, expires, stateTag, attributes],
    );
    this.indexes.replace(undefined, instance);
    return { ...tally, count: tally.count + 1, bytes: tally.bytes + sizeOf(instance), last: position };
  }

  /** Returns the tally without this instance, which the caller must store. */
  remove(instance: Resource, tally: InstanceStats): InstanceStats {
    this.rows.remove([instance.parent, instance.position]);
    this.indexes.replace(instance, undefined);
    return without(instance, tally);
  }
}

export function without(instance: Resource, tally: InstanceStats): InstanceStats {
  const first = instance.position === tally.first ? tally.first + 1 : tally.first;
  return { ...tally, count: tally.count - 1, bytes: tally.bytes - sizeOf(instance), first };
}

export function sizeOf(instance: Pick<Resource, 'attributes'>): number {
  return asNumber(instance.attributes.cs) ?? 0;
}

/** An instance's ID says where it is stored, so it needs no index. It is also its name, unless one is given. */
export function instanceId(holder: Holder, position: number): string {
  return `${holder.id}.${position}`;
}

export function parseInstanceId(id: string): { holderId: string; position: number } | undefined {
  const [, holderId, position] = /^([^.]+)\.([1-9]\d{0,14})$/.exec(id) ?? [];
  return holderId === undefined ? undefined : { holderId, position: Number(position) };
}

/** When an instance goes over its holder's `mia`. */
export function ageLimitOf(instance: Resource, holder: Resource): number {
  const rewound = holder.tally?.rewound;
  const latest = rewound && instance.position <= rewound.position ? rewound.time : Infinity;
  return Math.min(instance.created, latest) + (asNumber(holder.attributes.mia) ?? Infinity) * 1000;
}

function fromRow(holder: Holder, position: number, row: Row): Resource {
  const [type, name, created, expires, stateTag, attributes] = row;
  const id = instanceId(holder, position);
  return {
    serial: 0,
    position,
    parent: holder.serial,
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
