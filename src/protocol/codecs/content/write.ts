// Writes content in the serialization that it was not sent in (RFC 8949 clauses 6.1 and 6.2).
import { Info, Major } from '../cbor-reader.js';
import { bignumOf, type DataItem, Float, Tagged, TagNumber } from './item.js';

type ByteWriter = (bytes: Buffer) => string;

/** Also for bytes with no tag, where the RFC suggests base64url: oneM2M has base64 (TS-0004 clause 6.3.2). */
const base64: ByteWriter = (bytes) => bytes.toString('base64');
const EXPECTED_ENCODINGS = new Map<number, ByteWriter>([
  [TagNumber.base64url, (bytes) => bytes.toString('base64url')],
  [TagNumber.base64, base64],
  [TagNumber.base16, (bytes) => bytes.toString('hex').toUpperCase()],
]);
const SIMPLE = 7 << 5;

export function jsonOf(item: DataItem, writeBytes = base64): string {
  if (item instanceof Float) return floatText(item.value);
  if (item instanceof Uint8Array) return `"${writeBytes(Buffer.from(item))}"`;
  if (Array.isArray(item)) return `[${item.map((each) => jsonOf(each, writeBytes)).join(',')}]`;
  if (item instanceof Map)
    return `{${[...item].map(([key, each]) => `${JSON.stringify(key)}:${jsonOf(each, writeBytes)}`).join(',')}}`;
  if (!(item instanceof Tagged)) return typeof item === 'string' ? JSON.stringify(item) : String(item);
  const digits = bignumOf(item);
  if (digits) return `"${item.tag === TagNumber.negativeBignum ? '~' : ''}${digits.toString('base64url')}"`;
  return jsonOf(item.item, EXPECTED_ENCODINGS.get(item.tag) ?? writeBytes);
}

/** Always with a point or an exponent, so that it is still a float to a reader that knows the difference. */
function floatText(value: number): string {
  if (!Number.isFinite(value)) return 'null';
  const text = Object.is(value, -0) ? '-0' : String(value);
  return /[.e]/.test(text) ? text : `${text}.0`;
}

export function cborOf(item: DataItem): Buffer {
  const output: number[] = [];
  write(item, output);
  return Buffer.from(output);
}

function write(item: DataItem, output: number[]): void {
  const append = (bytes: Uint8Array): void => bytes.forEach((byte) => output.push(byte));
  if (typeof item === 'number' || typeof item === 'bigint') {
    const negative = item < 0;
    const argument = negative ? -1n - BigInt(item) : BigInt(item);
    if (argument < 2n ** 64n) append(headOf(negative ? Major.negative : Major.unsigned, argument));
    else write(new Tagged(negative ? TagNumber.negativeBignum : TagNumber.bignum, bytesOf(argument)), output);
  } else if (typeof item === 'string' || item instanceof Uint8Array) {
    const bytes = Buffer.from(item);
    append(headOf(typeof item === 'string' ? Major.text : Major.bytes, bytes.length));
    append(bytes);
  } else if (Array.isArray(item)) {
    append(headOf(Major.array, item.length));
    for (const each of item) write(each, output);
  } else if (item instanceof Map) {
    append(headOf(Major.map, item.size));
    for (const pair of item) for (const each of pair) write(each, output);
  } else if (item instanceof Tagged) {
    append(headOf(Major.tag, item.tag));
    write(item.item, output);
  } else if (item instanceof Float) {
    // A double, as every plain number is sent. Not all small devices read the shorter floats.
    const bytes = Buffer.alloc(9, SIMPLE | Info.double);
    bytes.writeDoubleBE(item.value, 1);
    append(bytes);
  } else output.push(SIMPLE | (item === null ? Info.null : item ? Info.true : Info.false));
}

/** The first byte of an item and its argument, in the shortest form. */
export function headOf(major: number, argument: number | bigint): Buffer {
  if (argument < Info.oneByte) return Buffer.of((major << 5) | Number(argument));
  const order = [2 ** 8, 2 ** 16, 2 ** 32].filter((bound) => argument >= bound).length;
  const bytes = Buffer.alloc(9);
  bytes.writeBigUInt64BE(BigInt(argument), 1);
  const head = bytes.subarray(8 - 2 ** order);
  head[0] = (major << 5) | (Info.oneByte + order);
  return head;
}

function bytesOf(magnitude: bigint): Buffer {
  const digits = magnitude.toString(16);
  return Buffer.from(digits.length % 2 === 0 ? digits : `0${digits}`, 'hex');
}
