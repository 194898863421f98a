// As LMDB opens a store, it reads the latest transaction's number and, with no lock, writes that into the lock file.
// If another process commits in between, that one's next transaction starts from the state before: an answered write
// is lost, and the pages are corrupted. So opening and committing take turns.
import { accessSync, constants, existsSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { OperatorError } from '../protocol/errors.js';
import { flawAtStart } from './damage.js';
import { allocateLockFile, handOver, isWritable, LOCK_FILE } from './lock-files.js';

const FILE = 'turnstile.mdb';
const LOCKS = `${FILE}-lock`;

/** The directories that this process writes to. It must not wait at its own turnstile, which would be for ever. */
const claimed = new Set<string>();

/** A lock between processes, which the kernel frees however they end: the write lock of an LMDB that stays empty. */
export class Turnstile {
  readonly #lmdb: RootDatabase;

  private constructor(private readonly directory: string) {
    const [path, locks] = [join(directory, FILE), join(directory, LOCKS)];
    // It holds nothing, so after a power cut it can be made anew.
    if (flawAtStart(path) !== undefined) rmSync(path);
    allocateLockFile(locks);
    for (const file of [path, locks]) if (existsSync(file)) accessSync(file, constants.W_OK);
    this.#lmdb = open({ path, noSubdir: true, overlappingSync: false });
    handOver(directory, path, locks);
  }

  /** For the one process that writes to the store. */
  static async claim(directory: string): Promise<Turnstile> {
    const real = realpathSync(directory);
    if (claimed.has(real)) throw inUse(directory, process.pid);
    const turnstile = new Turnstile(real);
    claimed.add(real);
    try {
      requireAlone(turnstile.#lmdb, directory);
      return turnstile;
    } catch (error) {
      await turnstile.release();
      throw error;
    }
  }

  /** For a process that only reads: runs `opening` between two commits of the one that writes, if there is any. */
  static async admit<T>(directory: string, opening: () => T): Promise<T> {
    if (!mayHaveOtherWriter(directory)) return opening();
    const turnstile = new Turnstile(directory);
    try {
      return turnstile.pass(opening);
    } finally {
      await turnstile.#lmdb.close();
    }
  }

  /** Blocks until its turn, and holds that until `work`, or the promise that it gives, has ended. */
  pass<T>(work: () => T): T {
    return this.#lmdb.transactionSync(work);
  }

  async release(): Promise<void> {
    await this.#lmdb.close();
    claimed.delete(this.directory);
  }
}

/** Takes a place in LMDB's table of readers, which the kernel frees however a process ends. */
export function requireAlone(lmdb: RootDatabase, directory: string): void {
  lmdb.getKeysCount();
  lmdb.readerCheck();
  const readers = [...lmdb.readerList().matchAll(/^\s*(\d+) /gm)].map((match) => Number(match[1]));
  if (readers.length > 1) throw inUse(directory, readers.find((pid) => pid !== process.pid) ?? process.pid);
}

function inUse(directory: string, pid: number): OperatorError {
  return new OperatorError(`the store in ${directory} is in use by process ${pid}`);
}

/** A backup has no turnstile, and on a read-only medium LMDB leaves its lock file alone. */
function mayHaveOtherWriter(directory: string): boolean {
  const isShared = existsSync(join(directory, LOCKS)) && isWritable(join(directory, LOCK_FILE));
  return isShared && !claimed.has(realpathSync(directory));
}
