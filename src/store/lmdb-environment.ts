// Opens the LMDB files, and refuses those that this gateway must not write to.
import { accessSync, constants, existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { Database, RootDatabase } from 'lmdb';
import { messageOf, OperatorError } from '../protocol/errors.js';
import type { Logger } from '../protocol/logger.js';
import {
  asCorruptionError,
  Corruption,
  DATA_FILE,
  requireIntactEnd,
  requireIntactStart,
} from './corruption.js';
import { installDraft, removeDraft, writeDraft } from './draft-file.js';
import { dataFileBytes, maxFileBytes, openDataFile, sync } from './lmdb-files.js';
import { allocateLockFile, chownToDirectoryOwner, LOCK_FILE } from './lock-files.js';
import { requireAlone, ProcessLock } from './process-lock.js';
import { checkedHeader, createTable, findTable, FORMAT, HEADER, type StoreHeader } from './store-header.js';
import type { Key } from './table.js';

export interface LmdbEnvironment {
  readonly root: RootDatabase;
  /** The size that the data file must stay below. */
  readonly maxFileBytes: number;
  /** Makes the table if it is new. Only an inspection cannot. */
  openTable<K extends Key>(name: string): Database<Buffer, K>;
  /** Runs work that commits, at a time when no other process is opening the files. */
  withLock<T>(work: () => T): T;
  close(): Promise<void>;
}

export interface CheckedFile {
  readonly root: RootDatabase;
  readonly header: StoreHeader;
}

/** Creates the store if there is none, and migrates one of an earlier format. `owner` is the absolute CSE-ID. */
export function openEnvironment(directory: string, owner: string, logger?: Logger): Promise<LmdbEnvironment> {
  return withOpenError(directory, async () => {
    requireIntactStart(directory);
    makeDirectory(directory);
    const processLock = await lockForWriting(directory);
    const withLock = <T>(work: () => T): T => processLock.withLock(work);
    try {
      if (!existsSync(join(directory, DATA_FILE))) {
        await writeDraft(directory, { format: FORMAT, owner });
        withLock(() => installDraft(directory));
      }
      let { root, header } = await openAlone(directory, owner, processLock);
      if (header.format < FORMAT) {
        await root.close();
        logger?.warn(
          { directory },
          `converting the store from format ${header.format} to ${FORMAT}; it is safe to interrupt`,
        );
        await draftMigration(directory, owner, directory, logger);
        withLock(() => installDraft(directory));
        logger?.warn({ bytes: dataFileBytes(directory) }, `the store now has format ${FORMAT}`);
        ({ root, header } = await openAlone(directory, owner, processLock));
      }
      // The last process may have been killed between a rename and its sync.
      sync(directory);
      return {
        root,
        maxFileBytes: maxFileBytes(directory),
        openTable: (name) =>
          withLock(() => {
            if (!findTable(root, name)) createTable(root, name);
            return existingTable(root, name);
          }),
        withLock,
        close: () => root.close().finally(() => processLock.release()),
      };
    } catch (error) {
      await processLock.release();
      throw error;
    }
  });
}

/** A store of an earlier format stays as it is: what is read is a converted copy in the temporary folder. */
export async function inspectEnvironment(directory: string, owner: string): Promise<LmdbEnvironment> {
  const file = await inspectFile(directory, owner);
  const root = file.header.format < FORMAT ? await convertedCopy(file, directory) : file.root;
  return {
    root,
    maxFileBytes: Infinity,
    openTable: (name) => existingTable(root, name),
    withLock: (work) => work(),
    close: () => root.close(),
  };
}

/** Opens the data file for reading, in whichever format it has. */
export function inspectFile(directory: string, owner: string, mapBytes?: number): Promise<CheckedFile> {
  return withOpenError(directory, async () => {
    requireStore(directory);
    return checked(await openToRead(directory, mapBytes), directory, owner);
  });
}

export function openToRead(directory: string, mapBytes?: number): Promise<RootDatabase> {
  return ProcessLock.withReaderLock(directory, () => openDataFile(directory, true, mapBytes));
}

export function requireStore(directory: string): void {
  requireIntactStart(directory);
  if (!existsSync(join(directory, DATA_FILE))) throw new OperatorError(`there is no store in ${directory}`);
  accessSync(join(directory, DATA_FILE), constants.R_OK);
}

/** Also removes what an interrupted migration or compaction has left. */
export async function lockForWriting(directory: string): Promise<ProcessLock> {
  accessSync(directory, constants.W_OK);
  allocateLockFile(join(directory, LOCK_FILE));
  chownToDirectoryOwner(directory, join(directory, LOCK_FILE));
  const processLock = await ProcessLock.acquireWriter(directory);
  removeDraft(directory);
  return processLock;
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

export async function withOpenError<T>(directory: string, opening: () => Promise<T>): Promise<T> {
  try {
    return await opening();
  } catch (error) {
    const known = asCorruptionError(directory, error);
    if (known instanceof OperatorError) throw known;
    throw new OperatorError(`cannot open the store in ${directory}: ${messageOf(error)}`);
  }
}

/** Syncs the entry of each folder that it makes, or a power cut could take the whole store with it. */
function makeDirectory(directory: string): void {
  const first = mkdirSync(resolve(directory), { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = resolve(directory); made.length >= first.length; made = dirname(made)) sync(dirname(made));
}

function openAlone(directory: string, owner: string, processLock: ProcessLock): Promise<CheckedFile> {
  const root = processLock.withLock(() => openDataFile(directory, false));
  // Fails if a command is inspecting the store, since that counts as a reader.
  return checked(root, directory, owner, () => requireAlone(root, directory));
}

async function checked(
  root: RootDatabase,
  directory: string,
  owner: string,
  check?: () => void,
): Promise<CheckedFile> {
  try {
    await requireIntactEnd(root, directory);
    check?.();
    return { root, header: checkedHeader(root, directory, owner) };
  } catch (error) {
    await root.close();
    throw error;
  }
}

/** Maps no more of the old file than it has, which leaves a 32-bit process room for the new one. */
async function draftMigration(
  directory: string,
  owner: string,
  destination: string,
  logger?: Logger,
): Promise<void> {
  const { migrate } = await import('./rewrite/migration.js');
  const { root } = await inspectFile(directory, owner, dataFileBytes(directory));
  await migrate(root, destination, owner, logger).finally(() => root.close());
}

function convertedCopy({ root, header }: CheckedFile, directory: string): Promise<RootDatabase> {
  return withOpenError(directory, async () => {
    await root.close();
    const copy = mkdtempSync(join(tmpdir(), 'postern-converted-'));
    try {
      await draftMigration(directory, header.owner, copy);
      installDraft(copy);
      return openDataFile(copy, true);
    } finally {
      // The files stay readable while they are open, and their room is freed however the process ends.
      rmSync(copy, { recursive: true, force: true });
    }
  });
}

function existingTable<K extends Key>(root: RootDatabase, name: string): Database<Buffer, K> {
  const table = findTable<K>(root, name);
  if (!table) throw new Corruption(`it has no table ${name}`);
  return table;
}
