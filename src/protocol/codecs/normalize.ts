import type { Serialization } from '../binding.js';
import { EncodedValue, type Fields, type Value } from '../../util/value.js';
import { fillPayload, PLACEHOLDER } from './content/placeholders.js';

export interface EncodingTarget {
  readonly serialization: Serialization;
  /** What to write in place of an `EncodedValue`. It is called in the order of the output. */
  readonly substitute: (value: EncodedValue) => unknown;
}

/**
 * Prepares a value so that cbor-x or `JSON.stringify` writes it without loss. Only the parts that must change
 * are copied, usually none: a full copy makes encoding a fifth slower or more.
 */
export function encodable(value: Value | undefined, target: EncodingTarget): unknown {
  if (typeof value === 'string') return value.toWellFormed();
  if (typeof value === 'number') return encodableNumber(value, target);
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (Array.isArray(value)) return encodableList(value, target);
  if (value instanceof EncodedValue) return target.substitute(value);
  if (!(value instanceof Uint8Array)) return encodableFields(value, target);
  if (target.serialization === 'cbor') return value;
  return Buffer.from(value.buffer, value.byteOffset, value.length).toString('base64');
}

// cbor-x writes a whole number beyond 32 bits as a float, but a BigInt as an integer.
function encodableNumber(value: number, target: EncodingTarget): unknown {
  if (value < 2 ** 32 && value >= -(2 ** 32)) return value;
  if (target.serialization === 'cbor' && Number.isSafeInteger(value)) return BigInt(value);
  return Number.isFinite(value) ? value : null;
}

function encodableList(list: readonly Value[], target: EncodingTarget): unknown {
  let copy: unknown[] | undefined;
  for (let i = 0; i < list.length; i++) {
    const item = encodable(list[i], target);
    if (item !== list[i]) (copy ??= [...list])[i] = item;
  }
  return copy ?? list;
}

function encodableFields(fields: Fields, target: EncodingTarget): unknown {
  let copy: Record<string, unknown> | undefined;
  for (const name in fields) {
    const member = fields[name];
    // Only cbor-x would write an undefined member.
    const item = member === undefined ? undefined : encodable(member, target);
    if (item !== member || (item === undefined && target.serialization === 'cbor'))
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

/** Encodes a payload with `write`, and each `EncodedValue` in it as itself. */
export function encodeInline(
  value: Value,
  serialization: Serialization,
  write: (prepared: unknown) => Buffer,
): Buffer {
  const encoded: EncodedValue[] = [];
  const substitute = (each: EncodedValue): string => {
    encoded.push(each);
    return PLACEHOLDER;
  };
  return fillPayload(write(encodable(value, { serialization, substitute })), encoded, serialization);
}
