// File helpers for backup, restore, export and import.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { homeOf, type Settings } from '../../config/schema.js';
import { fileCause } from '../../config/text-file.js';
import { OperatorError } from '../../protocol/errors.js';
import { ownId } from '../../protocol/identifiers.js';
import { asCorruptionError, isCorruption } from '../../store/corruption.js';
import { chownToDirectoryOwner, LOCK_FILE } from '../../store/lock-files.js';
import { Store } from '../../store/store.js';

export { sync } from '../../store/lmdb-files.js';

export function filesIn(directory: string): string[] {
  return readdirSync(directory).map((name) => join(directory, name));
}

export function ownerOf(settings: Settings): string {
  return ownId(homeOf(settings));
}

/** Reads a store, whether or not a gateway runs on it. */
export async function inspect<T>(
  directory: string,
  owner: string,
  read: (store: Store) => T | Promise<T>,
): Promise<T> {
  const store = await Store.inspect(directory, owner);
  try {
    chownToDirectoryOwner(directory, join(directory, LOCK_FILE));
    return await read(store);
  } catch (error) {
    throw asCorruptionError(directory, error);
  } finally {
    await store.close();
  }
}

/** Runs `work`, and turns a system error into a one-line `OperatorError` that begins with `what`. */
export async function attempting<T>(what: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof OperatorError || isCorruption(error)
      ? error
      : new OperatorError(`${what}: ${fileCause(error)}`);
  }
}
