import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter } from 'yaml';
import { parseDocument, type Scalar, visit, type YAMLError, type YAMLMap } from 'yaml';
import { messageOf, UsageError } from '../protocol/errors.js';
import { quote } from '../protocol/value.js';
import type { SourceDocument } from './document.js';
import type { KeyPath } from './setting-error.js';

type Fail = (node: unknown, cause: string) => never;

const CAUSES = new Map<string, string>([
  ['MULTIPLE_DOCS', 'a second document starts here; a file may hold only one'],
  ['TAB_AS_INDENT', 'this line is indented with a tab; use spaces'],
  [
    'BLOCK_AS_IMPLICIT_KEY',
    'check the indentation here and on the next line, and quote a value that holds ": "',
  ],
  ['TAG_RESOLVE_FAILED', 'a value that starts with ! must stand in quotes'],
  ['BAD_ALIAS', 'a value that starts with * or & must stand in quotes'],
]);

export function parseYaml(text: string, file: string): SourceDocument {
  const lines = new LineCounter();
  const document = parseDocument(text, {
    lineCounter: lines,
    prettyErrors: false,
    // The library's check takes quadratic time, and does not say which key it is.
    uniqueKeys: false,
    stringKeys: true,
    merge: true,
    schema: 'core',
    resolveKnownTags: false,
  });
  const lineAt = (offset: number): number => Math.max(1, lines.linePos(offset).line);
  const lineOfNode = (node: unknown): number => lineAt(isNode(node) ? (node.range?.[0] ?? 0) : 0);
  const fail: Fail = (node, cause) => {
    throw new UsageError(`${file}:${lineOfNode(node)}: ${cause}`);
  };

  const [fault] = [...document.errors, ...document.warnings];
  if (fault) throw new UsageError(`${file}:${lineAt(fault.pos[0])}: ${causeOf(fault)}`);
  visit(document, {
    Map: (_, map) => checkKeys(map, fail, lineOfNode),
    Scalar: (_, scalar) => checkScalar(scalar, fail),
    Alias(_, alias, ancestors) {
      const target = alias.resolve(document);
      if (!target) fail(alias, 'a value that starts with * must stand in quotes, unless it names an anchor');
      else if (ancestors.includes(target)) fail(alias, 'this alias stands inside what it names');
    },
  });

  const lineOf = (path: KeyPath): number => lineOfNode(entryAt(document, path));
  try {
    return {
      value: document.toJS({ maxAliasCount: 10000 }),
      lineOf,
      placeOf: (path) => `${file}:${lineOf(path)}`,
    };
  } catch (error) {
    throw new UsageError(`${file}: ${messageOf(error)}`);
  }
}

function causeOf({ code, message }: YAMLError): string {
  return CAUSES.get(code) ?? message.charAt(0).toLowerCase() + message.slice(1).replace(/\s+/g, ' ');
}

function checkKeys(map: YAMLMap, fail: Fail, lineOf: (node: unknown) => number): void {
  const seen = new Map<string, unknown>();
  for (const { key } of map.items) {
    if (!isScalar(key) || typeof key.value !== 'string') continue;
    if (key.type === 'PLAIN' && /^\s/.test(key.value)) {
      fail(key, 'this line is indented with a no-break space; use plain spaces');
    }
    const name = key.value.trim();
    if (seen.has(name)) fail(key, `${quote(name)} is given twice, first on line ${lineOf(seen.get(name))}`);
    seen.set(name, key);
    key.value = name;
  }
}

/** Refuses what YAML would silently read as something other than what was typed. */
function checkScalar(scalar: Scalar, fail: Fail): void {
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

function entryAt(document: Document, path: KeyPath): unknown {
  let node: unknown = document.contents;
  let entry = node;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node)
      ? node.items.find(({ key }) => isScalar(key) && key.value === String(step))
      : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    entry = pair?.key ?? node ?? entry;
  }
  return entry;
}
