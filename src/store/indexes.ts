import { createHash } from 'node:crypto';
import { ResourceType } from '../protocol/resource-types.js';
import { NEVER, parseTimestamp } from '../protocol/time.js';
import { asString, asStrings } from '../util/value.js';
import { CachedTable } from './cached-table.js';
import { isInstance, type ResourceKey, placeOf, type Resource } from './resource.js';
import type { Store } from './store.js';
import { type SubtreeKey, subtreeKey } from './subtree-keys.js';
import type { Key, Range, Table } from './table.js';

/** Takes the place of a position in the expiry index, for when a container's oldest instance exceeds `mia`. */
export const MAX_AGE_MARKER = -1;
const CACHED_IDS = 1024;

export type ExpiryKey = [time: number, ...ResourceKey];

/** An entry that an index holds for a resource. */
export interface IndexEntry {
  readonly index: 'ids' | 'names' | 'children' | 'types' | 'labels' | 'expiry' | 'moments';
  readonly key: Key;
  readonly value: ResourceKey | true;
}

/** The secondary indexes. An instance with no name, label or expiry of its own needs none, which saves writes. */
export class Indexes {
  /** Its cache is for the IDs that do not exist, such as an unregistered originator's. A miss is costly to verify. */
  readonly ids: CachedTable<string, ResourceKey>;
  readonly names: Table<[parent: number, name: string], ResourceKey>;
  readonly children: Table<[parent: number, type: number, serial: number], true>;
  readonly types: Table<SubtreeKey, true>;
  readonly labels: Table<SubtreeKey, true>;
  readonly expiry: Table<ExpiryKey, true>;
  /** The instances of a time series by their `dgt`. */
  readonly moments: Table<[parent: number, time: number, position: number], true>;
  /** No entry of `expiry` comes before this. A search from the start would pass all that the sweep has just removed. */
  #firstExpiry: ExpiryKey | undefined;
  /** The same outside a write, where the removals that are not yet durable do not count. */
  #firstDurableExpiry: ExpiryKey | undefined;

  /** `lineageOf` gives the serials from the CSEBase down to this one. */
  constructor(
    private readonly store: Store,
    private readonly lineageOf: (serial: number) => readonly number[],
  ) {
    this.ids = new CachedTable(store, 'ids', CACHED_IDS);
    this.names = store.table('names');
    this.children = store.table('children');
    this.types = store.table('types');
    this.labels = store.table('labels');
    this.expiry = store.table('expiry');
    this.moments = store.table('moments');
  }

  /** Writes only the entries that differ. */
  replace(before: Resource | undefined, after: Resource | undefined): void {
    const old = before ? this.entriesOf(before) : [];
    const fresh = after ? this.entriesOf(after) : [];
    for (const { index, key } of without(old, fresh)) this.#writable(index).remove(key);
    for (const { index, key, value } of without(fresh, old)) this.#writable(index).put(key, value);
    const earliest = after ? Math.min(after.expires, after.tally?.agesAt ?? Infinity) : Infinity;
    if (this.#firstExpiry && earliest <= this.#firstExpiry[0])
      this.#firstExpiry = this.#firstDurableExpiry = undefined;
  }

  /** The range of `expiry` that is due at this time. */
  dueAt(time: number): Range {
    return { start: this.store.batchId ? this.#firstExpiry : this.#firstDurableExpiry, end: [time + 1] };
  }

  /** Inside a write: notes the first entry that `dueAt` gave. */
  noteFirstExpiry(key: ExpiryKey): void {
    this.#firstExpiry = key;
    this.store.afterWrite((committed) => {
      if (!committed) this.#firstExpiry = undefined;
      this.#firstDurableExpiry = this.#firstExpiry;
    });
  }

  entriesOf(resource: Resource): IndexEntry[] {
    const { id, name, parent, type, serial, expires, tally } = resource;
    const resourceKey = placeOf(resource);
    const entries: IndexEntry[] = [];
    const keyFor = (term: number | string): SubtreeKey => {
      const above = this.lineageOf(parent);
      return subtreeKey(term, isInstance(resource) ? above : [...above, serial], resource.position);
    };
    if (!isInstance(resource)) {
      entries.push(
        { index: 'ids', key: id, value: resourceKey },
        { index: 'children', key: [parent, type, serial], value: true },
        { index: 'types', key: keyFor(type), value: true },
      );
    }
    if (!isInstance(resource) || positionIn(name) !== resource.position)
      entries.push({ index: 'names', key: [parent, name], value: resourceKey });
    if (expires < NEVER) entries.push({ index: 'expiry', key: [expires, ...resourceKey], value: true });
    if (tally?.agesAt !== undefined)
      entries.push({ index: 'expiry', key: [tally.agesAt, serial, MAX_AGE_MARKER], value: true });
    const generated = type === ResourceType.timeSeriesInstance ? dataGenerationTimeOf(resource) : undefined;
    if (generated !== undefined)
      entries.push({ index: 'moments', key: [parent, generated, resource.position], value: true });
    for (const label of new Set(asStrings(resource.attributes.lbl))) {
      entries.push({ index: 'labels', key: keyFor(digestOf(label)), value: true });
    }
    return entries;
  }

  #writable(index: IndexEntry['index']): Pick<Table<Key, ResourceKey | true>, 'put' | 'remove'> {
    return this[index];
  }
}

/** The number after the last dot of a name. An instance at that very position is found there, and is in no index of names. */
export function positionIn(name: string): number | undefined {
  const digits = /\.([1-9]\d{0,14})$/.exec(name)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** A `dgt` in milliseconds, with its microseconds as the fraction. */
export function dataGenerationTimeOf({ attributes }: Pick<Resource, 'attributes'>): number | undefined {
  const text = asString(attributes.dgt);
  const time = text === undefined ? undefined : parseTimestamp(text);
  return time === undefined ? undefined : time + Number(`0.${text?.slice('20260302T175959,250'.length)}`);
}

/** Hashes a label for use in a key. The label itself may be too long, or contain a NUL. */
export function digestOf(label: string): string {
  return createHash('sha256').update(label).digest('base64url').slice(0, 16);
}

function without(entries: IndexEntry[], others: IndexEntry[]): IndexEntry[] {
  if (entries.length === 0 || others.length === 0) return entries;
  const kept = new Set(others.map(entryId));
  return entries.filter((entry) => !kept.has(entryId(entry)));
}

function entryId({ index, key }: IndexEntry): string {
  return `${index} ${String(key)}`;
}
