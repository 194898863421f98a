import type { Serialization } from '../binding.js';
import type { Fields, Value } from '../value.js';

/**
 * Prepares a value so that cbor-x or `JSON.stringify` writes it without loss. Only the parts that must change
 * are copied, usually none: a full copy makes encoding a fifth slower or more.
 */
export function encodable(value: Value | undefined, serialization: Serialization): unknown {
  if (typeof value === 'string') return value.toWellFormed();
  if (typeof value === 'number') return encodableNumber(value, serialization);
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (Array.isArray(value)) return encodableList(value, serialization);
  if (!(value instanceof Uint8Array)) return encodableFields(value, serialization);
  if (serialization === 'cbor') return value;
  return Buffer.from(value.buffer, value.byteOffset, value.length).toString('base64');
}

// cbor-x writes a whole number beyond 32 bits as a float, but a BigInt as an integer.
function encodableNumber(value: number, serialization: Serialization): unknown {
  if (value < 2 ** 32 && value >= -(2 ** 32)) return value;
  if (serialization === 'cbor' && Number.isSafeInteger(value)) return BigInt(value);
  return Number.isFinite(value) ? value : null;
}

function encodableList(list: readonly Value[], serialization: Serialization): unknown {
  let copy: unknown[] | undefined;
  for (let i = 0; i < list.length; i++) {
    const item = encodable(list[i], serialization);
    if (item !== list[i]) (copy ??= [...list])[i] = item;
  }
  return copy ?? list;
}

function encodableFields(fields: Fields, serialization: Serialization): unknown {
  let copy: Record<string, unknown> | undefined;
  for (const name in fields) {
    const member = fields[name];
    // Only cbor-x would write an undefined member.
    const item = member === undefined ? undefined : encodable(member, serialization);
    if (item !== member || (item === undefined && serialization === 'cbor'))
      copy ??= membersBefore(name, fields);
    if (copy && item !== undefined) copy[name] = item;
  }
  return copy ?? fields;
}

function membersBefore(end: string, fields: Fields): Record<string, unknown> {
  const copy: Record<string, unknown> = {};
  for (const name in fields) {
    if (name === end) break;
    copy[name] = fields[name];
  }
  return copy;
}
