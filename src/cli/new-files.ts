import { lstatSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileCause } from '../config/text-file.js';
import { OperatorError } from '../protocol/errors.js';

export interface NewFile {
  readonly path: string;
  readonly text: string;
  readonly mode: number;
}

/** Writes all of the files or none, since new keys beside old certificates would be of no use. */
export function writeNewFiles(command: string, files: readonly NewFile[]): void {
  const created: string[] = [];
  for (const { path, text, mode } of files) {
    try {
      if (lstatSync(path, { throwIfNoEntry: false }))
        throw new OperatorError(`it exists, and ${command} never overwrites`);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, '', { mode, flag: 'wx' });
      created.push(path);
      writeFileSync(path, text, { flush: true });
    } catch (error) {
      for (const written of created) rmSync(written);
      throw new OperatorError(`cannot write ${path}: ${fileCause(error)}`);
    }
  }
}
