import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { Settings } from '../../config/schema.js';
import { CREDENTIAL_FILE, readCredentialFile } from '../../authentication/credential-file.js';
import { OperatorError } from '../../protocol/errors.js';
import { DATA_FILE } from '../../store/corruption.js';
import { inspectFile } from '../../store/lmdb-environment.js';
import { chownToDirectoryOwner, LOCK_FILE } from '../../store/lock-files.js';
import { FORMAT } from '../../store/store-header.js';
import { attempting, filesIn, inspect, ownerOf, sync } from './disk.js';

export type Backup = { readonly directory: string; readonly bytes: number; readonly credentials: number };

/** Makes `destination`, which must be new or empty, a data directory. Its store appears whole or not at all. */
export function backUp(settings: Settings, destination: string): Promise<Backup> {
  const directory = resolve(destination);
  return attempting(`cannot make a backup in ${directory}`, async () => {
    const exists = existsSync(directory);
    if (exists && readdirSync(directory).length > 0)
      throw new OperatorError(
        `${directory} is not empty, and a backup overwrites nothing; name a new folder`,
      );
    // A folder that exists may be a mount point, which cannot be replaced.
    const draftParent = exists ? directory : dirname(directory);
    mkdirSync(draftParent, { recursive: true });
    const draft = mkdtempSync(join(draftParent, '.postern-partial-'));
    try {
      await copyData(settings.dataDir, ownerOf(settings), draft);
      if (exists) moveInto(draft, directory);
      else renameSync(draft, directory);
      sync(draftParent);
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
    return {
      directory,
      bytes: statSync(join(directory, DATA_FILE)).size,
      credentials: readCredentialFile(join(directory, CREDENTIAL_FILE)).credentials.length,
    };
  });
}

/** Copies the store and the credentials into an empty folder, durably and for their owner alone. */
export async function copyData(source: string, owner: string, destination: string): Promise<void> {
  if (!(await copyIfEarlierFormat(source, owner, destination)))
    await inspect(source, owner, (store) => store.backup(destination));
  const credentials = join(source, CREDENTIAL_FILE);
  // Reading throws if the file is damaged.
  readCredentialFile(credentials);
  if (existsSync(credentials)) copyFileSync(credentials, join(destination, CREDENTIAL_FILE));
  for (const file of filesIn(destination)) {
    chmodSync(file, 0o600);
    sync(file);
  }
  sync(destination);
}

/** Moves the credentials first, then the store. A store without them would let anyone use a protected ID. */
export function moveFiles(draft: string, directory: string): void {
  for (const name of [CREDENTIAL_FILE, DATA_FILE]) {
    if (!existsSync(join(draft, name))) continue;
    renameSync(join(draft, name), join(directory, name));
    sync(directory);
  }
}

/** Such a copy keeps its format, so that the version that wrote it can restore it. */
async function copyIfEarlierFormat(source: string, owner: string, destination: string): Promise<boolean> {
  const { root, header } = await inspectFile(source, owner);
  try {
    chownToDirectoryOwner(source, join(source, LOCK_FILE));
    if (header.format < FORMAT) await root.backup(destination, true);
    return header.format < FORMAT;
  } finally {
    await root.close();
  }
}

function moveInto(draft: string, directory: string): void {
  if (readdirSync(directory).length > 1) throw new OperatorError(`something else is writing to ${directory}`);
  chmodSync(directory, 0o700);
  moveFiles(draft, directory);
}
