import { isUtf8 } from 'node:buffer';
import { type EncodedValue, quote, type Value } from '../../util/value.js';
import { readJsonContent } from './content/encoded.js';
import { holdsInstances } from './content/item.js';
import { fillValue, PLACEHOLDER } from './content/placeholders.js';
import { checkKey, invalidJson, JsonItemReader, parseString } from './content/read-json.js';
import { encodeInline } from './normalize.js';

/** `JSON.parse` yields nothing else, once the scan has ruled out the infinities. */
const parse: (text: string) => Value = JSON.parse;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COLON = 0x3a;
const OPEN_LIST = 0x5b;
const CLOSE_LIST = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const NUMBER = /[\d.eE+-]*/y;
/** Up to this many digits, every whole number is exact. */
const EXACT_DIGITS = 15;

export function decodeJson(bytes: Buffer, nesting: number): Value {
  if (!isUtf8(bytes)) throw invalidJson('is not UTF-8');
  const decoded = bytes.toString();
  const text = decoded.startsWith('\ufeff') ? decoded.slice(1) : decoded;
  const encoded: EncodedValue[] = [];
  try {
    return fillValue(parse(scan(text, nesting, encoded)), encoded);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    // The parser's message may quote the text, and so a part of a placeholder.
    throw invalidJson(encoded.length > 0 ? 'is malformed' : `is malformed: ${error.message.toWellFormed()}`);
  }
}

export function encodeJson(value: Value, indent?: number): Buffer {
  return encodeInline(value, 'json', (prepared) => Buffer.from(JSON.stringify(prepared, null, indent)));
}

/** An object or a list that the scan is inside. */
interface Level {
  readonly keys: Set<string> | undefined;
  readonly isInstance: boolean;
}

/**
 * Refuses what `JSON.parse` would accept with a loss or at great cost, and leaves the grammar to it. Returns the
 * text with a placeholder for each `con` that it has added to `encoded`.
 */
function scan(text: string, nesting: number, encoded: EncodedValue[]): string {
  const open: Level[] = [];
  let [rewritten, copied] = ['', 0];
  let string = '';
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      const start = at;
      let escaped = false;
      for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++) {
        if (text.charCodeAt(at) !== BACKSLASH) continue;
        escaped = true;
        at++;
      }
      string = escaped ? parseString(text.slice(start, at + 1)) : text.slice(start + 1, at);
    } else if (code === COLON) {
      const level = open.at(-1);
      checkKey(string, level?.keys);
      level?.keys?.add(string);
      if (!level?.isInstance || string !== 'con' || text.charCodeAt(at + 1) === QUOTE) continue;
      const reader = new JsonItemReader(text, nesting, at + 1);
      const content = readJsonContent(reader, text, open.length);
      if (content) {
        rewritten += `${text.slice(copied, at + 1)}"${PLACEHOLDER}${encoded.push(content) - 1}"`;
        copied = reader.offset;
      }
      at = reader.offset - 1;
    } else if (code === OPEN_OBJECT || code === OPEN_LIST) {
      if (open.length >= nesting) throw invalidJson(`is nested deeper than ${nesting} levels`);
      const outer = open.at(-1);
      const isInstance = outer?.keys ? holdsInstances(string) : outer?.isInstance === true;
      open.push({ keys: code === OPEN_OBJECT ? new Set() : undefined, isInstance });
    } else if (code === CLOSE_OBJECT || code === CLOSE_LIST) {
      open.pop();
    } else if (code >= 0x30 && code <= 0x39) {
      NUMBER.lastIndex = at;
      NUMBER.test(text);
      checkNumber(text.slice(at, NUMBER.lastIndex));
      at = NUMBER.lastIndex - 1;
    }
  }
  return copied === 0 ? text : rewritten + text.slice(copied);
}

function checkNumber(literal: string): void {
  const number = Number(literal);
  if (number === Infinity) throw invalidJson(`has a number that is out of range: ${quote(literal)}`);
  if (literal.length > EXACT_DIGITS && /^\d+$/.test(literal) && String(number) !== literal) {
    throw invalidJson(`has an integer that would lose digits: ${quote(literal)}`);
  }
}
