// What the migration from format 1 does beyond adding checksums.
import type { Key } from '../table.js';
import type { ValueCodec } from '../value-codec.js';
import { RESOURCE_CONVERSIONS } from './resource-conversions.js';

/** The store of format 1, where every value is CBOR. */
export interface OldStore {
  /** The absolute CSE-ID. */
  readonly owner: string;
  get(table: string, key: Key): unknown;
}

/** Makes the entries of the table `to` from those of the old table `from`, which may have the same name. */
export interface Conversion<K extends Key = Key, Old = unknown, New = unknown> {
  readonly from: string;
  readonly to: string;
  /** That of the table `to`. CBOR by default. */
  readonly codec?: ValueCodec<New>;
  /** Gives any number of entries for one old entry. If it throws, the migration fails and changes nothing. */
  convert(key: K, value: Old, old: OldStore): Iterable<readonly [Key, New]>;
}

/** An old table is copied as it is, unless a conversion has its name as `to`. */
export const CONVERSIONS: readonly Conversion[] = RESOURCE_CONVERSIONS;
