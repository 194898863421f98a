import type * as Yaml from 'yaml';
import { messageOf, UsageError } from '../protocol/errors.js';
import { quote } from '../util/value.js';
import type { KeyPath } from './setting-error.js';

/** The `yaml` package. It is passed in so that importing this file does not load it. */
export type YamlLibrary = typeof Yaml;

export interface ParsedYaml {
  /** Null for a file of comments only. */
  readonly value: unknown;
  /** The line of the entry at `path`, or else of the nearest entry around it. */
  lineOf(path: KeyPath): number;
}

type Fail = (node: unknown, cause: string) => never;

/** Indentation, a key and the gap after it: where text pasted from a web page has no-break spaces. */
const LINE_START = /^[ \u00a0-]*([\w."-]+:[ \u00a0]*)?/gm;

const CAUSES = new Map<string, string>([
  ['MULTIPLE_DOCS', 'a second document starts here; a file may hold only one'],
  ['MULTILINE_IMPLICIT_KEY', 'a key needs a colon and a space after it'],
  ['BAD_DQ_ESCAPE', 'a backslash in double quotes starts an escape; double it, or use single quotes'],
  ['TAB_AS_INDENT', 'this line is indented with a tab; use spaces'],
  [
    'BLOCK_AS_IMPLICIT_KEY',
    'check the indentation here and on the next line, and quote a value that holds ": "',
  ],
  ['TAG_RESOLVE_FAILED', 'a value that starts with ! must stand in quotes'],
  ['BAD_ALIAS', 'a value that starts with * or & must stand in quotes'],
]);

export function parseYaml(yaml: YamlLibrary, text: string, file: string): ParsedYaml {
  const lines = new yaml.LineCounter();
  const document = yaml.parseDocument(
    text.replace(LINE_START, (start) => start.replaceAll('\u00a0', ' ')),
    {
      lineCounter: lines,
      prettyErrors: false,
      // The library's check takes quadratic time, and does not say which key it is.
      uniqueKeys: false,
      stringKeys: true,
      merge: true,
      schema: 'core',
      resolveKnownTags: false,
    },
  );
  const lineAt = (offset: number): number => Math.max(1, lines.linePos(offset).line);
  const lineOfNode = (node: unknown): number => lineAt(yaml.isNode(node) ? (node.range?.[0] ?? 0) : 0);
  const fail: Fail = (node, cause) => {
    throw new UsageError(`${file}:${lineOfNode(node)}: ${cause}`);
  };

  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    const line = lineAt(fault.pos[0]);
    throw new UsageError(`${file}:${line}: ${causeOf(fault, text.split('\n')[line - 1])}`);
  }
  yaml.visit(document, {
    Map: (_, map) => checkKeys(yaml, map, fail, lineOfNode),
    Scalar: (_, scalar) => checkScalar(scalar, fail),
    Alias(_, alias, ancestors) {
      const target = alias.resolve(document);
      if (!target) fail(alias, 'a value that starts with * must stand in quotes, unless it names an anchor');
      else if (ancestors.includes(target)) fail(alias, 'this alias stands inside what it names');
    },
  });

  const lineOf = (path: KeyPath): number => lineOfNode(entryAt(yaml, document, path));
  try {
    return { value: document.toJS({ maxAliasCount: 10000 }), lineOf };
  } catch (error) {
    throw new UsageError(`${file}: ${messageOf(error)}`);
  }
}

function causeOf({ code, message }: Yaml.YAMLError, line = ''): string {
  if (/^\s*```/.test(line)) return 'this is a Markdown code fence; delete the line';
  if (/^\s*\/[/*].*[^:]$/.test(line)) return 'a comment must start with #';
  // After a colon the library quotes the file, which may be a password.
  return CAUSES.get(code) ?? message.charAt(0).toLowerCase() + message.slice(1).replace(/: .*|\n.*/s, '');
}

function checkKeys(
  yaml: YamlLibrary,
  map: Yaml.YAMLMap,
  fail: Fail,
  lineOf: (node: unknown) => number,
): void {
  const seen = new Map<string, unknown>();
  for (const { key } of map.items) {
    if (!yaml.isScalar(key) || typeof key.value !== 'string') continue;
    const name = key.value.trim();
    if (seen.has(name)) fail(key, `${quote(name)} is given twice, first on line ${lineOf(seen.get(name))}`);
    seen.set(name, key);
    key.value = name;
  }
}

/** Refuses what YAML would silently read as something other than what was typed. */
function checkScalar(scalar: Yaml.Scalar, fail: Fail): void {
  const { value, source = '', type } = scalar;
  if (type !== 'PLAIN') return;
  if (typeof value === 'string') {
    if (/^[“”„‘’]/.test(value)) fail(scalar, 'these are typographic quotes; use " or \'');
    scalar.value = value.trim();
  } else if (typeof value === 'number') {
    if (/^[-+]?0\d/.test(source)) {
      fail(
        scalar,
        'a number with a leading zero could be octal, decimal or text; drop the zero, or use quotes',
      );
    }
    if (!Number.isFinite(value) || (/^[-+]?\d+$/.test(source) && !Number.isSafeInteger(value))) {
      fail(scalar, 'this number is too large to hold exactly; if it is text, use quotes');
    }
  }
}

function entryAt(yaml: YamlLibrary, document: Yaml.Document, path: KeyPath): unknown {
  let node: unknown = document.contents;
  let entry = node;
  for (const step of path) {
    if (yaml.isAlias(node)) node = node.resolve(document);
    const pair = yaml.isMap(node)
      ? node.items.find(({ key }) => yaml.isScalar(key) && key.value === String(step))
      : undefined;
    node = yaml.isSeq(node) ? node.items[Number(step)] : pair?.value;
    entry = pair?.key ?? node ?? entry;
  }
  return entry;
}
