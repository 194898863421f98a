// As LMDB opens a store, it reads the latest transaction's number and, with no lock, writes that into the lock file.
// If another process commits in between, that one's next transaction starts from the state before: an answered write
// is lost, and the pages are corrupted. So opening and committing take turns.
import { accessSync, constants, existsSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { OperatorError } from '../protocol/errors.js';
import { headerProblem } from './corruption.js';
import { PAGE_BYTES } from './lmdb-files.js';
import { allocateLockFile, chownToDirectoryOwner, isWritable, LOCK_FILE } from './lock-files.js';

const FILE = 'turnstile.mdb';
const LOCKS = `${FILE}-lock`;

/** The directories that this process writes to. Waiting for its own lock there would be a deadlock. */
const writerDirectories = new Set<string>();

/** A lock between processes, which the kernel frees however they end: the write lock of an LMDB that stays empty. */
export class ProcessLock {
  readonly #lmdb: RootDatabase;

  private constructor(private readonly directory: string) {
    const [path, locks] = [join(directory, FILE), join(directory, LOCKS)];
    // It holds nothing, so after a power cut it can be made anew.
    if (headerProblem(path) !== undefined) rmSync(path);
    allocateLockFile(locks);
    for (const file of [path, locks]) if (existsSync(file)) accessSync(file, constants.W_OK);
    this.#lmdb = open({ path, noSubdir: true, pageSize: PAGE_BYTES, overlappingSync: false });
    chownToDirectoryOwner(directory, path, locks);
  }

  /** For the one process that writes to the store. */
  static async acquireWriter(directory: string): Promise<ProcessLock> {
    const real = realpathSync(directory);
    if (writerDirectories.has(real)) throw inUse(directory, process.pid);
    const processLock = new ProcessLock(real);
    writerDirectories.add(real);
    try {
      requireAlone(processLock.#lmdb, directory);
      return processLock;
    } catch (error) {
      await processLock.release();
      throw error;
    }
  }

  /** For a process that only reads: runs `opening` between two commits of the one that writes, if there is any. */
  static async withReaderLock<T>(directory: string, opening: () => T): Promise<T> {
    if (!mayHaveOtherWriter(directory)) return opening();
    const processLock = new ProcessLock(directory);
    try {
      return processLock.withLock(opening);
    } finally {
      await processLock.#lmdb.close();
    }
  }

  /** Blocks until the lock is free, and holds it until `work`, or the promise that it gives, has ended. */
  withLock<T>(work: () => T): T {
    return this.#lmdb.transactionSync(work);
  }

  async release(): Promise<void> {
    await this.#lmdb.close();
    writerDirectories.delete(this.directory);
  }
}

/** Throws if another process has this LMDB open. Registers this one as a reader, until it ends in any way. */
export function requireAlone(lmdb: RootDatabase, directory: string): void {
  lmdb.getKeysCount();
  lmdb.readerCheck();
  const readers = [...lmdb.readerList().matchAll(/^\s*(\d+) /gm)].map((match) => Number(match[1]));
  if (readers.length > 1) throw inUse(directory, readers.find((pid) => pid !== process.pid) ?? process.pid);
}

function inUse(directory: string, pid: number): OperatorError {
  return new OperatorError(`the store in ${directory} is in use by process ${pid}`);
}

/** False for a backup, which has no process lock, and on a read-only medium, where LMDB takes no locks. */
function mayHaveOtherWriter(directory: string): boolean {
  const isShared = existsSync(join(directory, LOCKS)) && isWritable(join(directory, LOCK_FILE));
  return isShared && !writerDirectories.has(realpathSync(directory));
}
