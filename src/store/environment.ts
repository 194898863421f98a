// Opens the LMDB files, and refuses those that this gateway must not write to.
import { accessSync, constants, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { codeOf, messageOf, OperatorError } from '../protocol/errors.js';
import { isFields } from '../protocol/value.js';
import { asDamage, damaged, DATA_FILE, requireIntactEnd, requireIntactStart } from './damage.js';

/** Raise it, and add a migration, whenever a stored key or value changes so that earlier ones no longer fit. */
export const FORMAT = 1;
/** In the root database, so that it can be read without knowing or creating any table. */
export const HEADER = 'postern';
export const MAX_TABLES = 64;
/** Address space only. To grow its map, lmdb swaps it under running readers without a lock, so start large. */
const MAP_BYTES = process.arch.endsWith('64') ? 2 ** 34 : undefined;

/** `owner` is the absolute CSE-ID. */
export function openEnvironment(directory: string, owner: string): Promise<RootDatabase> {
  const root = openFiles(directory, false);
  return vetted(root, directory, () => {
    claim(root, directory);
    if (root.getKeysCount() === 0) root.putSync(HEADER, { format: FORMAT, owner });
    checkHeader(root, directory, owner);
  });
}

export function inspectEnvironment(directory: string, owner: string): Promise<RootDatabase> {
  const root = openFiles(directory, true);
  return vetted(root, directory, () => checkHeader(root, directory, owner));
}

/** Once the write of a meta page has failed, LMDB refuses every transaction until it is opened anew. */
export function isReadable(root: RootDatabase): boolean {
  try {
    root.resetReadTxn();
    return root.get(HEADER) !== undefined;
  } catch {
    return false;
  }
}

async function vetted(root: RootDatabase, directory: string, vet: () => void): Promise<RootDatabase> {
  try {
    await requireIntactEnd(root, directory);
    vet();
    return root;
  } catch (error) {
    await root.close();
    throw asDamage(directory, error);
  }
}

function openFiles(directory: string, readOnly: boolean): RootDatabase {
  try {
    requireIntactStart(directory);
    if (readOnly) accessSync(join(directory, DATA_FILE), constants.R_OK);
    else {
      mkdirSync(directory, { recursive: true, mode: 0o700 });
      accessSync(directory, constants.W_OK);
    }
    // With either option on, readers see data before it is durable, and a full disk ends the process.
    return open({
      path: directory,
      readOnly,
      noSubdir: false,
      maxDbs: MAX_TABLES,
      mapSize: MAP_BYTES,
      overlappingSync: false,
      eventTurnBatching: false,
    });
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    if (readOnly && codeOf(error) === 'ENOENT') throw new OperatorError(`there is no store in ${directory}`);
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
  if (!isFields(header) || typeof header.format !== 'number') {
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
