// LMDB's lock files, which every process that opens the store must be able to write.
import { accessSync, constants, existsSync, lchownSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { codeOf } from '../protocol/errors.js';

export const LOCK_FILE = 'lock.mdb';

/** Enough for LMDB's default number of readers. */
const LOCK_BYTES = 12_288;

/** LMDB would make it with holes, and on a full disk end the process with a signal when it first writes there. */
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

/** After `sudo postern …`, the service's own user must still be able to use what was made in its directory. */
export function chownToDirectoryOwner(dataDir: string, ...paths: string[]): void {
  if (process.getuid?.() !== 0) return;
  const { uid, gid } = statSync(dataDir);
  for (const path of paths) if (statSync(path, { throwIfNoEntry: false })) lchownSync(path, uid, gid);
}
