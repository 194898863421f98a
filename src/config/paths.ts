// Paths as people write them, and where the configuration is looked for.
import { accessSync, existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { codeOf } from '../protocol/errors.js';

export const LOCAL_FILE = 'gateway.yaml';
export const SYSTEM_FILE = '/etc/postern/gateway.yaml';
const HOME = /^(~|\$HOME|\$\{HOME\})(?=\/|$)/;

/** Makes a path absolute. `~` is the home folder, unless version 0.1.0 took it literally and left data there. */
export function resolvePath(folder: string, path: string): string {
  const literal = resolve(folder, path);
  return HOME.test(path) && !existsSync(literal) ? resolve(join(homedir(), path.replace(HOME, ''))) : literal;
}

/** The first of these that exists. One in a folder that is closed to this user counts, so that reading it says why. */
export function firstExisting(files: readonly string[]): string | undefined {
  return files.find((file) => {
    try {
      accessSync(file);
      return true;
    } catch (error) {
      return codeOf(error) === 'EACCES';
    }
  });
}
