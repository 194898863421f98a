// LMDB's lock files, which every process that opens the store must be able to write.
import { accessSync, constants, existsSync, lchownSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { codeOf } from '../protocol/errors.js';

export const LOCK_FILE = 'lock.mdb';

/** Enough for LMDB's default number of readers. */
const LOCK_BYTES = 12_288;

/** Writes the lock file in full. LMDB would create a sparse one, and crash later if the disk is full. */
export function allocateLockFile(path: string): void {
  if (existsSync(path)) return;
  try {
    writeFileSync(path, Buffer.alloc(LOCK_BYTES), { flag: 'wx' });
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return;
    rmSync(path, { force: true });
    throw error;
  }
}

export function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Gives files that root created to the directory's owner, so that the service works after `sudo`. */
export function chownToDirectoryOwner(dataDir: string, ...paths: string[]): void {
  if (process.getuid?.() !== 0) return;
  const { uid, gid } = statSync(dataDir);
  for (const path of paths) if (statSync(path, { throwIfNoEntry: false })) lchownSync(path, uid, gid);
}
