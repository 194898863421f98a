import { resolve } from 'node:path';
import * as v from 'valibot';
import { isFields, quote } from '../util/value.js';
import { checkConsistency } from './consistency.js';
import { nearest } from './did-you-mean.js';
import { resolvePath } from './paths.js';
import { type SchemaNode, settingsTree, settingsIn } from './schema-tree.js';
import { type Settings, settingsSchema } from './schema.js';
import { type KeyPath, nameOf, SettingError } from './setting-error.js';

/** Checks settings and fills in the defaults. Paths become absolute, read from `folder`. */
export function parseSettings(input: unknown, folder = '.'): Settings {
  const node = settingsTree();
  const result = v.safeParse(settingsSchema, normalize(input, node, [], folder) ?? {}, { abortEarly: true });
  if (!result.success) throw errorOf(result.issues[0], node);
  const settings = { ...result.output, dataDir: resolve(folder, result.output.dataDir) };
  checkConsistency(settings);
  return settings;
}

/** Converts unambiguous values, such as a number in quotes, and refuses unknown keys. */
function normalize(value: unknown, node: SchemaNode, path: KeyPath, folder: string): unknown {
  const { kind, item } = node;
  const read = typeof value === 'string' ? readText(value, node, folder) : value;
  // An empty section means its defaults. An empty `aes:` could mean nobody or everybody, so it is refused.
  if (kind === 'section' && (read === null || (read === true && node.switchable))) return undefined;
  if (Array.isArray(read)) {
    if (kind !== 'list' || !item) throw new SettingError(path, `must be ${node.expected}, not a list`);
    return read.map((entry, index) => normalize(entry, item, [...path, index], folder));
  }
  if (!isFields(read) || (kind !== 'section' && kind !== 'map')) return read;
  const entries = Object.entries(read).map(([key, entry]): [string, unknown] => {
    const inner = node.keys.get(key) ?? item;
    if (!inner) throw new SettingError([...path, key], `is not a setting${hintFor(key, node, path)}`);
    return [key, normalize(entry, inner, [...path, key], folder)];
  });
  return Object.fromEntries(entries.filter(([, entry]) => entry !== undefined));
}

function readText(written: string, { kind, mark, switchable }: SchemaNode, folder: string): unknown {
  if (mark === 'secret') return written;
  const text = written.trim();
  if (mark === 'path' && text !== '') return resolvePath(folder, text);
  if (kind === 'number' && /^-?(0|[1-9]\d*)(\.\d+)?$/.test(text)) return Number(text);
  if ((kind === 'flag' || switchable) && /^(true|false)$/i.test(text)) return /^true$/i.test(text);
  return text;
}

function hintFor(key: string, node: SchemaNode, path: KeyPath): string {
  const sibling = nearest(key, node.keys.keys());
  const sameName = settingsIn(settingsTree())
    .map((setting) => nameOf(setting.path))
    .filter((name) => `.${name}`.endsWith(`.${key}`));
  if (key.includes('.') && sameName.length > 0) return '; write each part of the name as a nested key';
  const meant = sibling === undefined ? sameName : [nameOf([...path, sibling])];
  return meant.length > 0
    ? `; did you mean ${meant.join(' or ')}?`
    : `; the keys here are ${[...node.keys.keys()].join(', ')}`;
}

function errorOf(issue: v.BaseIssue<unknown>, root: SchemaNode): SettingError {
  const path = (issue.path ?? []).map(({ key }) => (typeof key === 'number' ? key : String(key)));
  const node = path.reduce<SchemaNode>((at, key) => at.keys.get(String(key)) ?? at.item ?? at, root);
  const { input } = issue;
  if (input === undefined) return new SettingError(path, `is missing; it must be ${node.expected}`);
  if (input === null) {
    return new SettingError(
      path,
      `has no value; it must be ${node.expected}${node.kind === 'list' ? ', or [] for none' : ''}`,
    );
  }
  // Never repeat a value with an @ or a query, since a URL with a password could be under any key by mistake.
  const confidential = node.mark === 'secret' || (typeof input === 'string' && /@|\?.*=/.test(input));
  const found = confidential ? '' : `, not ${describe(input)}`;
  const hint = node.kind === 'text' && typeof input === 'number' ? '; if that is text, put it in quotes' : '';
  return new SettingError(path, `must be ${issue.message}${found}${hint}`);
}

function describe(input: unknown): string {
  if (typeof input === 'object') return 'a section of keys';
  return typeof input === 'number' || typeof input === 'bigint' ? String(input) : quote(input);
}
