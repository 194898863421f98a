import { isUtf8 } from 'node:buffer';
import { encodable } from './normalize.js';
import { badRequest, type RequestError } from '../errors.js';
import { quote, type Value } from '../value.js';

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
  if (!isUtf8(bytes)) throw invalid('is not UTF-8');
  const decoded = bytes.toString();
  const text = decoded.startsWith('\ufeff') ? decoded.slice(1) : decoded;
  try {
    scan(text, nesting);
    return parse(text);
  } catch (error) {
    throw error instanceof SyntaxError ? invalid(`is malformed: ${error.message.toWellFormed()}`) : error;
  }
}

export function encodeJson(value: Value): Buffer {
  return Buffer.from(JSON.stringify(encodable(value, 'json')));
}

/** Refuses what `JSON.parse` would accept with a loss or at great cost, and leaves the grammar to it. */
function scan(text: string, nesting: number): void {
  const open: (Set<string> | undefined)[] = [];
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
      string = escaped ? unescape(text.slice(start, at + 1)) : text.slice(start + 1, at);
    } else if (code === COLON) {
      addKey(open.at(-1), string);
    } else if (code === OPEN_OBJECT || code === OPEN_LIST) {
      if (open.length >= nesting) throw invalid(`is nested deeper than ${nesting} levels`);
      open.push(code === OPEN_OBJECT ? new Set() : undefined);
    } else if (code === CLOSE_OBJECT || code === CLOSE_LIST) {
      open.pop();
    } else if (code >= 0x30 && code <= 0x39) {
      NUMBER.lastIndex = at;
      NUMBER.test(text);
      checkNumber(text.slice(at, NUMBER.lastIndex));
      at = NUMBER.lastIndex - 1;
    }
  }
}

function unescape(literal: string): string {
  const string = parse(literal);
  if (typeof string !== 'string' || !string.isWellFormed()) throw invalid('has a lone surrogate');
  return string;
}

function addKey(keys: Set<string> | undefined, key: string): void {
  if (key === '__proto__') throw invalid('has the key "__proto__"');
  if (keys?.has(key)) throw invalid(`has the key ${quote(key)} twice`);
  keys?.add(key);
}

function checkNumber(literal: string): void {
  const number = Number(literal);
  if (number === Infinity) throw invalid(`has a number that is out of range: ${quote(literal)}`);
  if (literal.length > EXACT_DIGITS && /^\d+$/.test(literal) && String(number) !== literal) {
    throw invalid(`has an integer that would lose digits: ${quote(literal)}`);
  }
}

function invalid(cause: string): RequestError {
  return badRequest(`the JSON payload ${cause}`);
}
