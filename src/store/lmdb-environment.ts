// Opens the LMDB files, and refuses those that this gateway must not write to.
import { accessSync, constants, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { messageOf, OperatorError } from '../protocol/errors.js';
import { isFields } from '../util/value.js';
import {
  asCorruptionError,
  storeDamaged,
  DATA_FILE,
  requireIntactEnd,
  requireIntactStart,
} from './corruption.js';
import { allocateLockFile, chownToDirectoryOwner, LOCK_FILE } from './lock-files.js';
import { requireAlone, ProcessLock } from './process-lock.js';

/** Raise it, and add a migration, whenever a stored key or value changes so that earlier ones no longer fit. */
export const FORMAT = 1;
/** In the root database, so that it can be read without knowing or creating any table. */
export const HEADER = 'postern';
const MAX_TABLES = 128;
/** Reserves address space, not memory. If lmdb had to grow the map, each old one would stay mapped. */
const MAP_BYTES = process.arch.endsWith('64') ? 2 ** 34 : undefined;

export interface LmdbEnvironment {
  readonly root: RootDatabase;
  /** Runs work that commits, at a time when no other process is opening the files. */
  withLock<T>(work: () => T): T;
  close(): Promise<void>;
}

/** `owner` is the absolute CSE-ID. */
export function openEnvironment(directory: string, owner: string): Promise<LmdbEnvironment> {
  return withOpenError(directory, async () => {
    requireIntactStart(directory);
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    accessSync(directory, constants.W_OK);
    allocateLockFile(join(directory, LOCK_FILE));
    chownToDirectoryOwner(directory, join(directory, LOCK_FILE));
    const processLock = await ProcessLock.acquireWriter(directory);
    try {
      const root = processLock.withLock(() => openFiles(directory, false));
      await verifyOrClose(root, directory, () => {
        // Fails if a command is inspecting the store, since that counts as a reader.
        requireAlone(root, directory);
        if (root.getKeysCount() === 0)
          processLock.withLock(() => root.putSync(HEADER, { format: FORMAT, owner }));
        checkHeader(root, directory, owner);
      });
      return {
        root,
        withLock: (work) => processLock.withLock(work),
        close: () => root.close().finally(() => processLock.release()),
      };
    } catch (error) {
      await processLock.release();
      throw error;
    }
  });
}

export function inspectEnvironment(directory: string, owner: string): Promise<LmdbEnvironment> {
  return withOpenError(directory, async () => {
    requireIntactStart(directory);
    if (!statSync(join(directory, DATA_FILE), { throwIfNoEntry: false }))
      throw new OperatorError(`there is no store in ${directory}`);
    accessSync(join(directory, DATA_FILE), constants.R_OK);
    const root = await openToRead(directory);
    await verifyOrClose(root, directory, () => checkHeader(root, directory, owner));
    return { root, withLock: (work) => work(), close: () => root.close() };
  });
}

export function openToRead(directory: string): Promise<RootDatabase> {
  return ProcessLock.withReaderLock(directory, () => openFiles(directory, true));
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

async function withOpenError<T>(directory: string, opening: () => Promise<T>): Promise<T> {
  try {
    return await opening();
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    throw new OperatorError(`cannot open the store in ${directory}: ${messageOf(error)}`);
  }
}

async function verifyOrClose(root: RootDatabase, directory: string, check: () => void): Promise<void> {
  try {
    await requireIntactEnd(root, directory);
    check();
  } catch (error) {
    await root.close();
    throw asCorruptionError(directory, error);
  }
}

function openFiles(directory: string, readOnly: boolean): RootDatabase {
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
}

function checkHeader(root: RootDatabase, directory: string, owner: string): void {
  const header: unknown = root.get(HEADER);
  if (!isFields(header) || typeof header.format !== 'number') {
    throw storeDamaged(directory, 'it has no format version');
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
