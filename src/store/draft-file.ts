// A new data file is written under another name, synced, and renamed into place. A power cut therefore leaves the
// whole old file or the whole new one.
import { chmodSync, renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { RootDatabase } from 'lmdb';
import { DATA_FILE } from './corruption.js';
import { openDraftFile, sync } from './lmdb-files.js';
import { allocateLockFile, chownToDirectoryOwner, LOCK_FILE } from './lock-files.js';
import { HEADER, type StoreHeader, tableNamesOf } from './store-header.js';

const DRAFT_FILE = `${DATA_FILE}.partial`;
const DRAFT_LOCKS = `${DRAFT_FILE}-lock`;

/** `fill` adds the tables. If it throws, no draft is left. */
export async function writeDraft(
  directory: string,
  header: StoreHeader,
  expectedBytes = 0,
  fill?: (draft: RootDatabase) => Promise<void>,
): Promise<void> {
  const path = join(directory, DRAFT_FILE);
  try {
    allocateLockFile(join(directory, DRAFT_LOCKS));
    const draft = openDraftFile(path, expectedBytes);
    try {
      const current = statSync(join(directory, DATA_FILE), { throwIfNoEntry: false });
      if (current) chmodSync(path, current.mode);
      await fill?.(draft);
      draft.putSync(HEADER, { ...header, tables: tableNamesOf(draft) });
    } finally {
      await draft.close();
    }
    rmSync(join(directory, DRAFT_LOCKS));
    chownToDirectoryOwner(directory, path);
    sync(path);
  } catch (error) {
    removeDraft(directory);
    throw error;
  }
}

/** Call it with the process lock held, and the old file closed. */
export function installDraft(directory: string): void {
  // The lock file belongs to the old data file, which a check may still be reading.
  rmSync(join(directory, LOCK_FILE), { force: true });
  renameSync(join(directory, DRAFT_FILE), join(directory, DATA_FILE));
  sync(directory);
  allocateLockFile(join(directory, LOCK_FILE));
  chownToDirectoryOwner(directory, join(directory, LOCK_FILE));
}

export function removeDraft(directory: string): void {
  for (const name of [DRAFT_FILE, DRAFT_LOCKS]) rmSync(join(directory, name), { force: true });
}
