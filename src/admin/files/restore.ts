// Replaces a stopped gateway's store. The current one is kept, even if it is damaged.
import { chmodSync, existsSync, linkSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Settings } from '../../config/schema.js';
import { addedBlocks, type BlockedItem } from '../../authentication/block-list.js';
import {
  changeCredentialFile,
  CREDENTIAL_FILE,
  type CredentialFile,
  readCredentialFile,
} from '../../authentication/credential-file.js';
import { OperatorError } from '../../protocol/errors.js';
import { formatTimestamp } from '../../protocol/time.js';
import { DATA_FILE } from '../../store/corruption.js';
import { JOURNAL_FILE } from '../../store/journal/journal.js';
import { chownToDirectoryOwner, LOCK_FILE } from '../../store/lock-files.js';
import { Store } from '../../store/store.js';
import { ProcessLock } from '../../store/process-lock.js';
import { AuditPartitions } from '../audit-partitions.js';
import { callControl, NotRunningError } from '../control-client.js';
import { clipped } from '../request-outcomes.js';
import { copyData, moveFiles } from './backup.js';
import { checkInSubprocess } from './check-in-subprocess.js';
import { attempting, filesIn, ownerOf, sync } from './disk.js';

/** Where the store that was replaced is now, if there was one. It opens as a data directory. */
export type Replacement = { readonly kept?: string };

export function restore(settings: Settings, backup: string): Promise<Replacement> {
  const [source, owner] = [resolve(backup), ownerOf(settings)];
  return replaceStore(settings, 'restore', source, async (draft) => {
    const [fault] = checkInSubprocess(source, owner).faults;
    if (fault !== undefined)
      throw new OperatorError(`the backup is unsound, so nothing was changed: ${fault}`);
    await copyData(source, owner, draft);
    await keepBlocks(settings.dataDir, draft);
  });
}

/** A restore must not let a blocked device back in. The current credentials stay too, if the backup has none. */
async function keepBlocks(dataDir: string, draft: string): Promise<void> {
  const restored = join(draft, CREDENTIAL_FILE);
  // Without a file in the backup, the current one stays whole.
  if (!existsSync(restored)) return;
  let current: CredentialFile;
  try {
    current = readCredentialFile(join(dataDir, CREDENTIAL_FILE));
  } catch {
    // A restore is how a damaged file is mended.
    return;
  }
  await changeCredentialFile(restored, (file) => {
    const later = new Set<BlockedItem>(addedBlocks(file.blocked, current.blocked));
    const blocked = [...file.blocked, ...current.blocked.filter((entry) => later.has(entry))];
    if (file.credentials.length > 0) return { ...file, blocked };
    return { ...current, blocked, generations: { ...file.generations, ...current.generations } };
  });
}

/** `build` makes the new store in the empty folder that it is given. If it throws, nothing has changed. */
export function replaceStore(
  settings: Settings,
  operation: 'restore' | 'import' | 'rename',
  source: string,
  build: (draft: string) => Promise<void>,
): Promise<Replacement> {
  const { dataDir } = settings;
  return attempting(
    `cannot ${operation} ${operation === 'rename' ? 'the store in' : 'into'} ${dataDir}`,
    async () => {
      await requireStopped(dataDir);
      mkdirSync(dataDir, { recursive: true, mode: 0o700 });
      const draft = mkdtempSync(join(dataDir, '.postern-partial-'));
      let processLock;
      try {
        await build(draft);
        await addAuditEntry(settings, draft, operation, source);
        for (const file of filesIn(draft)) chmodSync(file, 0o600);
        chownToDirectoryOwner(dataDir, ...filesIn(draft));
        // This also finds `postern authority`, and a gateway that is still starting.
        processLock = await ProcessLock.acquireWriter(dataDir);
        const kept = keepCurrentStore(dataDir);
        // Remove the lock file too: it belongs to the old store, which a check may still be reading.
        rmSync(join(dataDir, LOCK_FILE), { force: true });
        moveFiles(draft, dataDir);
        // The new store names no journal, so this one would not be replayed even if it stayed.
        rmSync(join(dataDir, JOURNAL_FILE), { force: true });
        return { kept };
      } finally {
        rmSync(draft, { recursive: true, force: true });
        await processLock?.release();
      }
    },
  );
}

async function requireStopped(dataDir: string): Promise<void> {
  try {
    await callControl(dataDir, 'credential.list');
  } catch (error) {
    if (error instanceof NotRunningError) return;
    throw error;
  }
  throw new OperatorError(`a gateway is running on ${dataDir}; stop it first`);
}

async function addAuditEntry(
  settings: Settings,
  draft: string,
  operation: string,
  source: string,
): Promise<void> {
  const store = await Store.open(draft, ownerOf(settings));
  const partitions = new AuditPartitions(store);
  const [time, from, target] = [new Date().toISOString(), settings.admin.originator, clipped(source)];
  await store
    .write(() => partitions.add('operator', { kind: 'admin', time, from, operation, target }))
    .finally(() => store.close());
}

/** Keeps the current files in a new folder. Hard links ensure that the directory is never without a store. */
function keepCurrentStore(dataDir: string): string | undefined {
  const names = [DATA_FILE, JOURNAL_FILE, CREDENTIAL_FILE].filter((name) => existsSync(join(dataDir, name)));
  if (names.length === 0) return undefined;
  const kept = mkdtempSync(join(dataDir, `replaced-${formatTimestamp(Date.now()).slice(0, 15)}-`));
  for (const name of names) linkSync(join(dataDir, name), join(kept, name));
  chownToDirectoryOwner(dataDir, kept);
  sync(kept);
  sync(dataDir);
  return kept;
}
