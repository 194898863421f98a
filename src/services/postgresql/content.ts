// Turns any content into what PostgreSQL accepts, and keeps the exact bytes wherever that changes it.
import { bytesIn } from '../../protocol/codecs/content/encoded.js';
import { encode } from '../../protocol/codecs/index.js';
import { DECIMAL, EncodedValue, mapLeaves, plainValue, type Value } from '../../util/value.js';

/** One escape in JSON text. The group is set for a NUL or a lone surrogate, which `jsonb` refuses. */
const ESCAPE = /\\ud[89ab]..\\ud[c-f]..|(\\u0000|\\ud[89a-f]..)|\\./gi;
/** What may be a number beyond the range of `numeric`. */
const HUGE_NUMBER = /\de[+-]?\d{4}|(?<!\d)\d{1000}/i;

export interface RawContent {
  readonly bytes: Uint8Array;
  readonly format: 'bytes' | 'cbor' | 'json';
}

/** A finite number, text that is one, or 1 and 0 for true and false. */
export function numberIn(content: Value): number | null {
  const plain = plainValue(content);
  const isNumeric =
    typeof plain === 'string' ? plain.length <= 400 && DECIMAL.test(plain.trim()) : typeof plain !== 'object';
  return isNumeric && Number.isFinite(Number(plain)) ? Number(plain) : null;
}

/** The text for a `jsonb` column, and whether it says all that the content does. */
export function jsonbOf(content: Value): { text: string; isExact: boolean } {
  if (content instanceof EncodedValue) {
    const text = Buffer.from(bytesIn('json', content)).toString();
    if (HUGE_NUMBER.test(text)) return { text: jsonbOf(content.plain).text, isExact: false };
    return accepted(text, content.serialization === 'json');
  }
  if (typeof content !== 'object') return accepted(JSON.stringify(content), true);
  return accepted(encode(content, 'json').toString(), !holdsBytes(content));
}

export function rawOf(content: Value): RawContent {
  if (content instanceof Uint8Array) return { bytes: content, format: 'bytes' };
  if (content instanceof EncodedValue) return { bytes: content.bytes, format: content.serialization };
  const format = holdsBytes(content) ? 'cbor' : 'json';
  return { bytes: encode(content, format), format };
}

function accepted(json: string, isExact: boolean): { text: string; isExact: boolean } {
  if (!json.includes('\\u')) return { text: json, isExact };
  const text = json.replace(ESCAPE, (escape, refused?: string) => (refused ? '\ufffd' : escape));
  return { text, isExact: isExact && text === json };
}

function holdsBytes(content: Value): boolean {
  return mapLeaves(content, (leaf) => (leaf instanceof Uint8Array ? null : leaf)) !== content;
}
