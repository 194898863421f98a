// The schema as a plain tree, for the code that walks it: the loader, the variables and the docs.
import { isFields } from '../util/value.js';
import { settingsSchema } from './schema.js';

export interface SchemaNode {
  readonly kind: 'section' | 'list' | 'map' | 'number' | 'flag' | 'text';
  /** Completes "must be …". */
  readonly expected: string;
  readonly description: string;
  readonly required: boolean;
  /** A section that may also be `false`. */
  readonly switchable: boolean;
  /** A `Mark` of setting-types.ts. */
  readonly mark: unknown;
  readonly fallback: unknown;
  readonly example: unknown;
  readonly keys: ReadonlyMap<string, SchemaNode>;
  /** What a list or a map holds. */
  readonly item: SchemaNode | undefined;
}

const KINDS = new Map<unknown, SchemaNode['kind']>([
  ['strict_object', 'section'],
  ['array', 'list'],
  ['record', 'map'],
  ['number', 'number'],
  ['boolean', 'flag'],
]);

export function settingsTree(): SchemaNode {
  return nodeOf(settingsSchema);
}

function nodeOf(schema: unknown): SchemaNode {
  const outer = membersOf(schema);
  const wrapped = membersOf(outer.wrapped ?? outer);
  const inner = typeof wrapped.getter === 'function' ? membersOf(wrapped.getter.call(null)) : wrapped;
  const sample: unknown = Array.isArray(inner.options) ? inner.options[0] : undefined;
  const item = inner.item ?? inner.value;
  return {
    kind: KINDS.get(sample === undefined ? inner.type : typeof sample) ?? 'text',
    expected: typeof inner.message === 'string' ? inner.message : 'valid',
    description: typeof outer.description === 'string' ? outer.description : '',
    required: outer.type !== 'optional',
    switchable: inner !== wrapped,
    mark: inner.mark,
    fallback: outer.default,
    example: outer.example,
    keys: new Map(Object.entries(membersOf(inner.entries)).map(([key, entry]) => [key, nodeOf(entry)])),
    item: item === undefined ? undefined : nodeOf(item),
  };
}

function membersOf(value: unknown): Record<string, unknown> {
  return isFields(value) ? value : {};
}

export interface Setting {
  readonly path: readonly string[];
  readonly node: SchemaNode;
}

/** Every section and key below `node`, each section before its keys. */
export function settingsIn(node: SchemaNode, parent: readonly string[] = []): Setting[] {
  return [...node.keys].flatMap(([key, child]) => {
    const path = [...parent, key];
    return [{ path, node: child }, ...settingsIn(child, path)];
  });
}

/** `coap.dtlsPort` is `POSTERN_COAP_DTLS_PORT`. */
export function variableOf(path: readonly string[]): string {
  return ['postern', ...path].join('_').replace(/[A-Z]/g, '_$&').toUpperCase();
}
