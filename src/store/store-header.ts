// The one value in LMDB's root database. Every version reads it first, so it keeps lmdb's own encoding.
import type { Database, RootDatabase } from 'lmdb';
import * as v from 'valibot';
import { OperatorError } from '../protocol/errors.js';
import { storeDamaged } from './corruption.js';
import type { Key } from './table.js';

/** Raise it, and add a migration, whenever a stored key or value changes so that earlier ones no longer fit. */
export const FORMAT = 2;
export const HEADER = 'postern';

const headerSchema = v.looseObject({
  format: v.number(),
  /** The absolute CSE-ID. */
  owner: v.string(),
  /** A table whose name is damaged would otherwise be made anew, empty. */
  tables: v.optional(v.array(v.string())),
});
export type StoreHeader = v.InferOutput<typeof headerSchema>;

/** Throws unless this version can use the store as `owner`'s, after a migration if its format is an earlier one. */
export function checkedHeader(root: RootDatabase, directory: string, owner: string): StoreHeader {
  const header = headerOf(root);
  if (!header || header.format < 1) throw storeDamaged(directory, 'it has no format version');
  if (header.format > FORMAT) {
    throw new OperatorError(
      `the store in ${directory} has format ${header.format}, and this version reads ${FORMAT}: upgrade Postern`,
    );
  }
  if (header.owner !== owner) {
    throw new OperatorError(
      `the store in ${directory} belongs to ${header.owner}, not to ${owner}: check cse.id, cse.spId and dataDir`,
    );
  }
  if (header.format === FORMAT && !header.tables) throw storeDamaged(directory, 'it has no list of tables');
  const lost = header.tables?.find((name) => !findTable(root, name));
  if (lost !== undefined) throw storeDamaged(directory, `it has lost the table ${lost}`);
  return header;
}

export function tableNamesOf(root: RootDatabase): string[] {
  return [...root.getKeys()].map(String).filter((name) => name !== HEADER);
}

export function findTable<K extends Key>(root: RootDatabase, name: string): Database<Buffer, K> | undefined {
  // Inferred, since the library's type for these options lacks `create`.
  const options = { name, encoding: 'binary', create: false } as const;
  return root.openDB(options);
}

/** Makes a table and lists it in the header, in one transaction. */
export function createTable(root: RootDatabase, name: string): void {
  const header = v.parse(headerSchema, root.get(HEADER));
  root.transactionSync(() => {
    root.openDB({ name });
    root.putSync(HEADER, { ...header, tables: [...(header.tables ?? []), name] });
  });
}

function headerOf(root: RootDatabase): StoreHeader | undefined {
  // An error of LMDB's passes, but one of the decoder's means that there is no header.
  if (!root.doesExist(HEADER)) return undefined;
  try {
    return v.parse(headerSchema, root.get(HEADER));
  } catch {
    return undefined;
  }
}
