// Opens the LMDB files, and refuses those that this gateway must not write to.
import { existsSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { messageOf, OperatorError } from '../protocol/errors.js';
import { isFields } from '../protocol/value.js';

/** Raise it, and add a migration, whenever a stored key or value changes its shape. */
export const FORMAT = 1;
export const DATA_FILE = 'data.mdb';
/** In the root database, so that it can be read without knowing or creating any table. */
const HEADER = 'postern';

/** `owner` is the absolute CSE-ID. */
export async function openEnvironment(directory: string, owner: string): Promise<RootDatabase> {
  const root = openFiles(directory);
  try {
    claim(root, directory);
    checkHeader(root, directory, owner);
    return root;
  } catch (error) {
    await root.close();
    throw error instanceof OperatorError ? error : damaged(directory, messageOf(error));
  }
}

function openFiles(directory: string): RootDatabase {
  const file = join(directory, DATA_FILE);
  // LMDB would take an emptied file for a new store.
  if (existsSync(file) && statSync(file).size === 0) throw damaged(directory, `${DATA_FILE} is empty`);
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    // With either option on, readers see data before it is durable, and a full disk ends the process.
    return open({
      path: directory,
      noSubdir: false,
      maxDbs: 64,
      overlappingSync: false,
      eventTurnBatching: false,
    });
  } catch (error) {
    throw new OperatorError(`cannot open the store in ${directory}: ${messageOf(error)}`);
  }
}

/** LMDB's table of readers is the lock: the kernel frees an entry however its process ends. */
function claim(root: RootDatabase, directory: string): void {
  root.get(HEADER);
  root.readerCheck();
  const readers = [...root.readerList().matchAll(/^\s*(\d+) /gm)].map((match) => Number(match[1]));
  if (readers.length > 1) {
    const holder = readers.find((pid) => pid !== process.pid) ?? process.pid;
    throw new OperatorError(`the store in ${directory} is in use by process ${holder}`);
  }
}

function checkHeader(root: RootDatabase, directory: string, owner: string): void {
  const header: unknown = root.get(HEADER);
  if (header === undefined && root.getKeysCount() === 0) {
    root.putSync(HEADER, { format: FORMAT, owner });
  } else if (!isFields(header) || typeof header.format !== 'number') {
    throw damaged(directory, 'it has no format version');
  } else if (header.format !== FORMAT) {
    throw new OperatorError(
      `the store in ${directory} has format ${header.format}, and this version reads ${FORMAT}: upgrade Postern`,
    );
  } else if (header.owner !== owner) {
    throw new OperatorError(
      `the store in ${directory} belongs to ${String(header.owner)}, not to ${owner}: check cse.id, cse.spId and dataDir`,
    );
  }
}

export function damaged(directory: string, cause: string): OperatorError {
  return new OperatorError(`the store in ${directory} is damaged (${cause}): restore a backup`);
}
