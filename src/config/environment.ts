import { UsageError } from '../protocol/errors.js';
import { isFields } from '../util/value.js';
import { nearest } from './did-you-mean.js';
import { resolvePath } from './paths.js';
import { type SchemaNode, settingsTree, settingsIn, variableOf } from './schema-tree.js';

export type EnvironmentVariables = Readonly<Record<string, string | undefined>>;

/** Names the file; every other `POSTERN_*` variable is a setting. */
export const FILE_VARIABLE = 'POSTERN_CONFIG';
const PREFIX = 'POSTERN_';

export interface Override {
  /** The variable or flag that asks for it. */
  readonly source: string;
  readonly path: readonly string[];
  readonly value: unknown;
}

/** The overrides that the variables ask for, each section before its keys. */
export function overridesIn(env: EnvironmentVariables): Override[] {
  const known = new Map(
    settingsIn(settingsTree())
      .filter(({ node }) => node.kind !== 'section' || node.switchable)
      .map((setting) => [variableOf(setting.path), setting]),
  );
  for (const [name, text] of Object.entries(env)) {
    if (!name.startsWith(PREFIX) || text === undefined || name === FILE_VARIABLE || known.has(name)) continue;
    const stems = [FILE_VARIABLE, ...known.keys()].map((variable) => variable.slice(PREFIX.length));
    const meant = nearest(name.slice(PREFIX.length), stems);
    throw new UsageError(`${name} is not a setting${meant ? `; did you mean ${PREFIX}${meant}?` : ''}`);
  }
  return [...known].flatMap(([source, { path, node }]) => {
    const text = env[source];
    return text === undefined ? [] : [{ source, path, value: valueOf(source, text, node) }];
  });
}

function valueOf(variable: string, text: string, node: SchemaNode): unknown {
  const { kind, item } = node;
  if (!item) return resolvePaths(text, node);
  if (kind === 'list' && !/^\s*[[{]/.test(text)) {
    return text.split(',').flatMap((entry) => (entry.trim() === '' ? [] : [resolvePaths(entry, item)]));
  }
  try {
    return resolvePaths(JSON.parse(text), node);
  } catch {
    throw new UsageError(`${variable} must be ${node.expected}, in JSON`);
  }
}

/** Makes the paths in a variable absolute. They are relative to the working directory, not to the file. */
function resolvePaths(value: unknown, node: SchemaNode | undefined): unknown {
  if (!node) return value;
  const { mark, keys, item } = node;
  if (Array.isArray(value)) return value.map((entry) => resolvePaths(entry, item));
  if (isFields(value))
    return Object.fromEntries(
      Object.entries(value).map(([key, member]) => [key, resolvePaths(member, keys.get(key) ?? item)]),
    );
  return mark === 'path' && typeof value === 'string' && value.trim() !== ''
    ? resolvePath('.', value.trim())
    : value;
}

/** A copy of `input` with `value` at `path`. A binding that is off stays off when only its keys are set. */
export function withValue(input: unknown, [key, ...rest]: readonly string[], value: unknown): unknown {
  if (key === undefined) return isOn(value) && isFields(input) ? input : value;
  const section = isOn(input) ? {} : (input ?? {});
  return isFields(section) ? { ...section, [key]: withValue(section[key], rest, value) } : input;
}

function isOn(value: unknown): boolean {
  return value === true || (typeof value === 'string' && /^\s*true\s*$/i.test(value));
}
