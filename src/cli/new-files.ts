import {
  chmodSync,
  chownSync,
  lstatSync,
  mkdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { fileCause } from '../config/text-file.js';
import { OperatorError } from '../protocol/errors.js';
import { chownToDirectoryOwner } from '../store/lock-files.js';

export interface NewFile {
  readonly path: string;
  readonly text: string;
  readonly mode: number;
}

export function requireAbsent(command: string, files: readonly Pick<NewFile, 'path'>[]): void {
  for (const { path } of files) {
    try {
      if (lstatSync(path, { throwIfNoEntry: false }))
        throw new Error(`it exists, and ${command} never overwrites`);
    } catch (error) {
      throw new OperatorError(`cannot write ${path}: ${fileCause(error)}`);
    }
  }
}

/**
 * Writes all of the files or none, since new keys beside old certificates would be of no use. After `sudo` they belong
 * to the owner of their folder, so that the service can read them, unless `keepOwner` is set.
 */
export function writeNewFiles(command: string, files: readonly NewFile[], { keepOwner = false } = {}): void {
  requireAbsent(command, files);
  const created: string[] = [];
  const makeFolder = (folder: string): void => {
    if (statSync(folder, { throwIfNoEntry: false })) return;
    makeFolder(dirname(folder));
    mkdirSync(folder, { recursive: true });
    if (!keepOwner) giveToFolderOwner(folder);
  };
  for (const { path, text, mode } of files) {
    try {
      makeFolder(dirname(path));
      writeFileSync(path, '', { mode, flag: 'wx' });
      created.push(path);
      if (!keepOwner) giveToFolderOwner(path);
      writeFileSync(path, text, { flush: true });
    } catch (error) {
      for (const written of created) rmSync(written);
      throw new OperatorError(`cannot write ${path}: ${fileCause(error)}`);
    }
  }
}

/** Replaces a file in one step, and keeps its owner and mode. One that now holds a `secret` is closed to other users. */
export function replaceFile(path: string, text: string, { secret = false } = {}): void {
  try {
    const target = realpathSync(path);
    const draft = `${target}.new`;
    const { mode, uid, gid } = statSync(target);
    const kept = mode & (secret ? 0o770 : 0o777);
    rmSync(draft, { force: true });
    writeFileSync(draft, text, { mode: kept, flag: 'wx', flush: true });
    chmodSync(draft, kept);
    // After `sudo`, the service's own user must still be able to read it.
    if (process.getuid?.() === 0) chownSync(draft, uid, gid);
    renameSync(draft, target);
  } catch (error) {
    throw new OperatorError(`cannot write ${path}: ${fileCause(error)}`);
  }
}

function giveToFolderOwner(path: string): void {
  chownToDirectoryOwner(dirname(path), path);
}
