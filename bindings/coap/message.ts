// The message format of RFC 7252 section 3. coap-packet is not used: it accepts truncated messages, and is slower.
import { formatOf } from './options.js';

export const Type = { confirmable: 0, nonConfirmable: 1, acknowledgement: 2, reset: 3 } as const;

/** A value is bytes if its option is unknown, too long, or repeated where that is not allowed. */
export type OptionValue = string | number | Buffer;

export interface MessageOption {
  readonly number: number;
  readonly value: OptionValue;
}

/** A message without its type, ID and token. */
export interface Body {
  readonly code: number;
  readonly options: MessageOption[];
  readonly payload: Buffer;
}

export interface CoapMessage extends Body {
  readonly type: number;
  readonly id: number;
  /** One character for each byte. */
  readonly token: string;
}

export const NO_BYTES: Buffer = Buffer.alloc(0);
export const EMPTY: Body = { code: 0, options: [], payload: NO_BYTES };

const VERSION = 1;
const HEADER_BYTES = 4;
const MAX_TOKEN_BYTES = 8;
const MAX_OPTIONS = 512;
const USUAL_HEAD_BYTES = 160;
const PAYLOAD_MARKER = 0xff;

/** Undefined for a message that is malformed. The payload and opaque options share memory with `bytes`. */
export function parse(bytes: Buffer): CoapMessage | undefined {
  if (!hasHeader(bytes)) return undefined;
  const first = bytes.readUInt8(0);
  const code = bytes.readUInt8(1);
  const tokenEnd = HEADER_BYTES + (first & 15);
  if ((first & 15) > MAX_TOKEN_BYTES || tokenEnd > bytes.length) return undefined;
  if (code === 0 && bytes.length > HEADER_BYTES) return undefined;
  const options: MessageOption[] = [];
  // One call to Node's decoder, in place of one for each option, saves half the time.
  const head = bytes.toString('latin1', 0, USUAL_HEAD_BYTES);
  const end = readOptions(bytes, head, tokenEnd, options);
  if (end === undefined || end === bytes.length - 1) return undefined;
  return {
    type: (first >> 4) & 3,
    id: bytes.readUInt16BE(2),
    token: head.slice(HEADER_BYTES, tokenEnd),
    code,
    options,
    payload: end < bytes.length ? bytes.subarray(end + 1) : NO_BYTES,
  };
}

/** Answers a confirmable message with a Reset, even a malformed one. Any other type is ignored. */
export function sendReset(bytes: Buffer, to: { send(datagram: Buffer): void }): void {
  if (!hasHeader(bytes) || ((bytes.readUInt8(0) >> 4) & 3) !== Type.confirmable) return;
  to.send(generate(Type.reset, bytes.readUInt16BE(2), '', EMPTY));
}

export function ackOf(message: CoapMessage): Buffer {
  return generate(Type.acknowledgement, message.id, '', EMPTY);
}

function hasHeader(bytes: Buffer): boolean {
  return bytes.length >= HEADER_BYTES && bytes.readUInt8(0) >> 6 === VERSION;
}

/** Returns where the options end. */
function readOptions(
  bytes: Buffer,
  head: string,
  start: number,
  options: MessageOption[],
): number | undefined {
  let at = start;
  let number = 0;
  while (at < bytes.length && bytes[at] !== PAYLOAD_MARKER) {
    const first = bytes.readUInt8(at++);
    const lengthAt = at + extensionBytes(first >> 4);
    const valueAt = lengthAt + extensionBytes(first & 15);
    if (first >> 4 === 15 || (first & 15) === 15 || valueAt > bytes.length) return undefined;
    const delta = readExtended(bytes, at, first >> 4);
    at = valueAt + readExtended(bytes, lengthAt, first & 15);
    number += delta;
    if (at > bytes.length || number > 0xffff || options.length === MAX_OPTIONS) return undefined;
    options.push({ number, value: readValue(bytes, head, valueAt, at, number, delta === 0) });
  }
  return at;
}

function readValue(
  bytes: Buffer,
  head: string,
  start: number,
  end: number,
  number: number,
  again: boolean,
): OptionValue {
  const format = formatOf(number);
  if (!format || end - start > format.maxLength || (again && !format.repeatable)) {
    return bytes.subarray(start, end);
  }
  if (format.kind === 'text') return readText(bytes, head, start, end);
  return start === end ? 0 : bytes.readUIntBE(start, end - start);
}

/** `head` is the start of `bytes` in Latin-1, which for ASCII is the same as UTF-8. */
function readText(bytes: Buffer, head: string, start: number, end: number): string {
  let at = start;
  if (end <= head.length) while (at < end && (bytes[at] ?? 0) < 0x80) at++;
  return at === end ? head.slice(start, end) : bytes.toString(undefined, start, end);
}

// A delta or a length from 13 up continues in one more byte, and from 269 up in two.
const nibbleOf = (value: number): number => (value < 13 ? value : value < 269 ? 13 : 14);
const extensionBytes = (nibble: number): number => (nibble < 13 ? 0 : nibble - 12);

function readExtended(bytes: Buffer, at: number, nibble: number): number {
  if (nibble < 13) return nibble;
  return nibble === 13 ? bytes.readUInt8(at) + 13 : bytes.readUInt16BE(at) + 269;
}

function writeExtended(bytes: Buffer, at: number, value: number): number {
  if (value < 13) return at;
  return value < 269 ? bytes.writeUInt8(value - 13, at) : bytes.writeUInt16BE(value - 269, at);
}

function lengthOf(value: OptionValue): number {
  if (typeof value === 'number') return (39 - Math.clz32(value)) >> 3;
  return typeof value === 'string' ? Buffer.byteLength(value) : value.length;
}

/** The options may come in any order; those of one number keep theirs. */
export function generate(type: number, id: number, token: string, body: Body): Buffer {
  const { payload } = body;
  const options = inOrder(body.options);
  let room = HEADER_BYTES + token.length + 1 + payload.length;
  for (const { value } of options) room += 5 + (typeof value === 'number' ? 4 : value.length * 3);
  const bytes = Buffer.allocUnsafe(room);
  bytes[0] = (VERSION << 6) | (type << 4) | token.length;
  bytes[1] = body.code;
  let at = writeCharacters(bytes, bytes.writeUInt16BE(id, 2), token);
  let previous = 0;
  for (const { number, value } of options) {
    const length = lengthOf(value);
    bytes[at] = (nibbleOf(number - previous) << 4) | nibbleOf(length);
    at = writeExtended(bytes, writeExtended(bytes, at + 1, number - previous), length);
    if (typeof value === 'object') bytes.set(value, at);
    else if (typeof value === 'number')
      for (let i = 0; i < length; i++) bytes[at + i] = value >>> (8 * (length - 1 - i));
    else if (length === value.length) writeCharacters(bytes, at, value);
    else bytes.write(value, at);
    at += length;
    previous = number;
  }
  if (payload.length === 0) return bytes.subarray(0, at);
  bytes[at++] = PAYLOAD_MARKER;
  bytes.set(payload, at);
  return bytes.subarray(0, at + payload.length);
}

function inOrder(options: MessageOption[]): MessageOption[] {
  const sorted = options.every(({ number }, i) => i === 0 || number >= (options[i - 1]?.number ?? 0));
  return sorted ? options : options.toSorted((a, b) => a.number - b.number);
}

/** Writes Latin-1. For a few characters, this is quicker than the native call behind `Buffer.write`. */
export function writeCharacters(bytes: Buffer, at: number, text: string): number {
  for (let i = 0; i < text.length; i++) bytes[at + i] = text.charCodeAt(i);
  return at + text.length;
}

/** A copy outside Node's buffer pool, for long keeping: a small slice would keep the whole pool alive. */
export function unpooled(bytes: Buffer, capacity = bytes.length): Buffer {
  const copy = Buffer.alloc(capacity);
  copy.set(bytes);
  return copy;
}

export function optionOf(body: Body, number: number): OptionValue | undefined {
  return body.options.find((option) => option.number === number)?.value;
}

export function uintOf(body: Body, number: number): number | undefined {
  const value = optionOf(body, number);
  return typeof value === 'number' ? value : undefined;
}
