import { maskPassword } from './url-password.js';

/** What a JSON or CBOR payload can hold. */
export type Value = null | boolean | number | string | Uint8Array | EncodedValue | Value[] | Fields;

/**
 * The `con` of an instance, as the checked bytes that were sent. It takes this form only where a plain value would
 * change it: 21.0, NaN, a 64-bit integer, a tag. Code that compares or computes calls `plainValue` first.
 */
export class EncodedValue {
  constructor(
    readonly serialization: 'cbor' | 'json',
    readonly bytes: Uint8Array,
    /** The nearest plain value. */
    readonly plain: Value,
  ) {}

  toJSON(): Value {
    return this.plain;
  }
}

/** Text that counts as a number. */
export const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

export function plainValue<T>(value: T): T | Value {
  return value instanceof EncodedValue ? value.plain : value;
}

/** Changes all that is neither a list nor a map. A list or map in which nothing changes is not copied. */
export function mapLeaves(value: Value, change: (leaf: Value) => Value): Value {
  if (Array.isArray(value)) {
    const items = value.map((item) => mapLeaves(item, change));
    return items.every((item, index) => item === value[index]) ? value : items;
  }
  if (!isFields(value)) return change(value);
  let copy: Fields | undefined;
  for (const name in value) {
    const member = value[name];
    const changed = member === undefined ? member : mapLeaves(member, change);
    if (changed !== member) (copy ??= { ...value })[name] = changed;
  }
  return copy ?? value;
}

/** A map from short names to values. A member that is `undefined` counts as absent. */
export interface Fields {
  [name: string]: Value | undefined;
}

export function isFields(value: Value | undefined): value is Fields;
export function isFields(value: unknown): value is Record<string, unknown>;
export function isFields(value: unknown): boolean {
  return (
    typeof value === 'object' &&
    value !== null &&
    !Array.isArray(value) &&
    !(value instanceof Uint8Array) &&
    !(value instanceof EncodedValue)
  );
}

export function isValue(value: unknown): value is Value {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return true;
  if (typeof value === 'number') return Number.isFinite(value);
  if (Array.isArray(value)) return value.every(isValue);
  if (value instanceof Uint8Array || value instanceof EncodedValue) return true;
  return isFields(value) && Object.values(value).every((member) => member === undefined || isValue(member));
}

/** Reads a member whose name came from outside, so that `constructor` finds nothing inherited. */
export function getOwn<T>(record: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.hasOwn(record, name) ? record[name] : undefined;
}

export function asString(value: Value | undefined): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

export function asNumber(value: Value | undefined): number | undefined {
  return typeof value === 'number' ? value : undefined;
}

/** The strings of a list; none if the value is no list. */
export function asStrings(value: Value | undefined): string[] {
  return Array.isArray(value) ? value.filter((item) => typeof item === 'string') : [];
}

const QUOTED_LENGTH = 80;

/** Outside input for a message: escaped, and short enough not to amplify a request. */
export function quote(value: unknown): string {
  const text = value instanceof Uint8Array ? 'a byte string' : (JSON.stringify(value, masked) ?? 'nothing');
  return text.length > QUOTED_LENGTH ? `${text.slice(0, QUOTED_LENGTH).toWellFormed()}…` : text;
}

function masked(_name: string, value: unknown): unknown {
  return typeof value === 'string' ? maskPassword(value) : value;
}
