// The content of an instance on its way from one serialization to the other (RFC 8949 clause 6).
import type { Value } from '../../../util/value.js';

/** A `number` or a `bigint` is an integer here. A map's keys have become text. */
export type DataItem =
  | null
  | boolean
  | number
  | bigint
  | Float
  | string
  | Uint8Array
  | DataItem[]
  | Map<string, DataItem>
  | Tagged;

export class Float {
  constructor(readonly value: number) {}
}

export class Tagged {
  constructor(
    readonly tag: number,
    readonly item: DataItem,
  ) {}
}

export const TagNumber = { bignum: 2, negativeBignum: 3, base64url: 21, base64: 22, base16: 23 } as const;

const INSTANCE_ROOTS = new Set<unknown>(['m2m:cin', 'm2m:tsi', 'm2m:cinA', 'm2m:tsiA']);

/** Whether the member with this name is an instance or a list of them, whose `con` is kept as it was sent. */
export function holdsInstances(name: unknown): boolean {
  return INSTANCE_ROOTS.has(name);
}

/** The nearest plain value: tags are left out, large integers are rounded, and what is not finite is null. */
export function nearestValue(item: DataItem): Value {
  if (typeof item === 'bigint') return finiteOrNull(Number(item));
  if (item instanceof Float) return finiteOrNull(item.value);
  if (Array.isArray(item)) return item.map(nearestValue);
  if (item instanceof Map)
    return Object.fromEntries([...item].map(([key, each]) => [key, nearestValue(each)]));
  if (!(item instanceof Tagged)) return item;
  const digits = bignumOf(item);
  if (!digits) return nearestValue(item.item);
  const magnitude = Number(`0x0${digits.toString('hex')}`);
  return finiteOrNull(item.tag === TagNumber.bignum ? magnitude : -1 - magnitude);
}

export function bignumOf({ tag, item }: Tagged): Buffer | undefined {
  const isBignum = tag === TagNumber.bignum || tag === TagNumber.negativeBignum;
  return isBignum && item instanceof Uint8Array ? Buffer.from(item) : undefined;
}

function finiteOrNull(value: number): number | null {
  return Number.isFinite(value) ? value : null;
}
