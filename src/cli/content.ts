// Reads a resource's attributes from the command line, and prints them.
import { readDocument } from '../config/document.js';
import { parsePlainJson } from '../config/json.js';
import { UsageError } from '../protocol/errors.js';
import { parseJsonContent } from '../protocol/codecs/content/encoded.js';
import { encodeJson } from '../protocol/codecs/json.js';
import type { ResponsePrimitive } from '../protocol/primitive.js';
import { asString, type Fields, isFields, isValue, plainValue, quote, type Value } from '../util/value.js';
import { attributesIn } from '../network/routing/next-hop.js';
import { items } from './arguments.js';
import { print, printTable } from './output.js';

export const ATTRIBUTES_HELP = 'name=value, by short name; a value that reads as JSON is taken as JSON';
export const FILE_HELP = 'the attributes, or a whole {"m2m:…": {…}}, in JSON or YAML';

const TEXTS = new Set(['rn', 'apn', 'gn']);
const LISTS = new Set(['lbl', 'acpi', 'daci', 'macp', 'mid', 'nu', 'poa', 'srv', 'at', 'aa']);

export interface ContentOptions {
  /** The wrapper key, such as `m2m:cnt`, if the file has one. */
  readonly root: string | undefined;
  readonly attributes: Fields;
}

export async function contentOf(pairs: readonly string[], file: string | undefined): Promise<ContentOptions> {
  const { root, attributes } =
    file === undefined ? { root: undefined, attributes: {} } : await readContent(file);
  return { root, attributes: { ...attributes, ...Object.fromEntries(pairs.map(readPair)) } };
}

async function readContent(file: string): Promise<ContentOptions> {
  const { value } = await readDocument(file);
  if (!isValue(value) || !isFields(value))
    throw new UsageError(`${file}:1: it must hold a map of attributes`);
  const [root = '', another] = Object.keys(value);
  const inner = value[root];
  return root.includes(':') && !another && isFields(inner)
    ? { root, attributes: inner }
    : { root: undefined, attributes: value };
}

function readPair(pair: string): [string, Value] {
  const [, name, text = ''] = /^([A-Za-z][\w:.-]*)=(.*)$/s.exec(pair) ?? [];
  if (name === undefined) throw new UsageError(`${quote(pair)} is not name=value`);
  if (text === 'null') return [name, null];
  if (TEXTS.has(name)) return [name, text];
  if (LISTS.has(name) && !text.startsWith('[')) return [name, items(text)];
  const json = name === 'con' ? parseContent(text) : parsePlainJson(text);
  if (isValue(json)) return [name, json];
  // A malformed list or map must not be stored as text.
  if (/^\s*[[{]/.test(text))
    throw new UsageError(`the value of ${name} begins like JSON, but is not; mind the shell's quotes`);
  return [name, text];
}

/** Undefined for text that is not JSON. */
function parseContent(text: string): Value | undefined {
  try {
    return /^\s*(NaN|-?Infinity)\s*$/.test(text) ? undefined : parseJsonContent(text);
  } catch {
    return undefined;
  }
}

/** With `json`, as the HTTP binding would write it, with byte strings in base64. */
export function printResource(response: ResponsePrimitive, json = false): void {
  const { pc } = response;
  if (json)
    return print(
      ...encodeJson(pc ?? {}, 2)
        .toString()
        .split('\n'),
    );
  const format = (value: Value = null): string => asString(plainValue(value)) ?? encodeJson(value).toString();
  print(...Object.keys(isFields(pc) ? pc : {}));
  printTable(Object.entries(attributesIn(response)).map(([name, value]) => [`  ${name}`, format(value)]));
}
