// Reads one JSON value without losing a digit, or the difference between 21 and 21.0.
import { badRequest, type RequestError } from '../../errors.js';
import { quote } from '../../../util/value.js';
import { type DataItem, Float } from './item.js';

const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/y;
/** The last three are not JSON, but Python and Arduino write them when a sensor fails. */
const WORD = /true|false|null|NaN|-?Infinity/y;
/** Turning digits into a bignum takes more than linear time. */
const MAX_DIGITS = 300;

export class JsonItemReader {
  /** Whether a plain value holds all that was read, and would be written with the same numbers and order. */
  isPlain = true;
  /** False once it has met NaN or Infinity. */
  isJson = true;

  constructor(
    private readonly text: string,
    private readonly nesting: number,
    public offset = 0,
  ) {}

  item(depth: number): DataItem {
    const first = this.#peek();
    if (first === '"') return this.#string();
    if (first !== '[' && first !== '{') return this.#scalar();
    if (depth >= this.nesting) throw invalidJson(`is nested deeper than ${this.nesting} levels`);
    this.offset++;
    return first === '[' ? this.#array(depth + 1) : this.#map(depth + 1);
  }

  requireEnd(): void {
    if (this.#peek() !== undefined) throw this.#malformed();
  }

  #array(depth: number): DataItem[] {
    const items = [];
    while (this.#hasMore(items.length, ']')) items.push(this.item(depth));
    return items;
  }

  #map(depth: number): Map<string, DataItem> {
    const members = new Map<string, DataItem>();
    while (this.#hasMore(members.size, '}')) {
      this.#peek();
      const key = this.#string();
      checkKey(key, members);
      // An object moves the keys that are numbers to its front.
      if (/^\d+$/.test(key)) this.isPlain = false;
      this.#pass(':');
      members.set(key, this.item(depth));
    }
    return members;
  }

  #hasMore(read: number, end: string): boolean {
    const more = this.#peek() !== end;
    if (!more || read > 0) this.#pass(more ? ',' : end);
    return more;
  }

  #string(): string {
    const literal = this.#match(STRING);
    if (literal === undefined) throw this.#malformed();
    return parseString(literal);
  }

  #scalar(): DataItem {
    const literal = this.#match(NUMBER);
    if (literal !== undefined) return this.#number(literal);
    const word = this.#match(WORD);
    if (word === undefined) throw this.#malformed();
    if (word === 'null') return null;
    if (word === 'true' || word === 'false') return word === 'true';
    this.isPlain = this.isJson = false;
    return new Float(Number(word));
  }

  #number(literal: string): DataItem {
    const value = Number(literal);
    if (String(value) !== literal) this.isPlain = false;
    const isInteger = !/[.eE]|^-0$/.test(literal);
    if (!Number.isFinite(value) || (isInteger && literal.length > MAX_DIGITS))
      throw invalidJson(`has a number that is out of range: ${quote(literal)}`);
    if (!isInteger) return new Float(value);
    if (Number.isSafeInteger(value)) return value;
    this.isPlain = false;
    return BigInt(literal);
  }

  /** The next character that is not white space. */
  #peek(): string | undefined {
    let next = this.text[this.offset];
    while (next === ' ' || next === '\n' || next === '\r' || next === '\t') next = this.text[++this.offset];
    return next;
  }

  #pass(expected: string): void {
    if (this.#peek() !== expected) throw this.#malformed();
    this.offset++;
  }

  #match(pattern: RegExp): string | undefined {
    const start = (pattern.lastIndex = this.offset);
    return pattern.test(this.text) ? this.text.slice(start, (this.offset = pattern.lastIndex)) : undefined;
  }

  #malformed(): RequestError {
    return invalidJson(`is malformed at position ${this.offset}`);
  }
}

/** `literal` has its quotes. */
export function parseString(literal: string): string {
  let string: unknown;
  try {
    string = JSON.parse(literal);
  } catch {
    throw invalidJson(`is malformed: ${quote(literal.toWellFormed())} is no string`);
  }
  if (typeof string !== 'string' || !string.isWellFormed()) throw invalidJson('has a lone surrogate');
  return string;
}

export function checkKey(key: string, earlier: { has(key: string): boolean } | undefined): void {
  if (key === '__proto__') throw invalidJson('has the key "__proto__"');
  if (earlier?.has(key)) throw invalidJson(`has the key ${quote(key)} twice`);
}

export function invalidJson(cause: string): RequestError {
  return badRequest(`the JSON payload ${cause}`);
}
