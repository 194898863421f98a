// Which configuration a command uses.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { FILE_VARIABLE } from '../config/environment.js';
import { loadSettings } from '../config/load.js';
import { firstExisting, LOCAL_FILE, SYSTEM_FILE } from '../config/paths.js';
import type { Settings } from '../config/schema.js';
import { DATA_FILE } from '../store/corruption.js';
import { printError } from './output.js';

export interface FoundSettings {
  readonly settings: Settings;
  /** Undefined if no file was read. */
  readonly file: string | undefined;
}

/**
 * Reads the named file, or else ./gateway.yaml, or else the system's. A gateway that was set up without any file, with
 * its store in ./data or in POSTERN_DATA_DIR, is never passed over for another one.
 */
export async function findSettings(
  { config, dev }: { readonly config?: string; readonly dev?: boolean },
  systemFile = SYSTEM_FILE,
): Promise<FoundSettings> {
  const { env } = process;
  const read = async (file?: string): Promise<FoundSettings> => ({
    settings: await loadSettings({ file, dev, env }),
    file,
  });
  const named = config ?? (env[FILE_VARIABLE] || undefined);
  if (named !== undefined || dev) return read(named);

  const hasOwnStore = env.POSTERN_DATA_DIR === undefined && existsSync(join('data', DATA_FILE));
  const isSetUp = hasOwnStore || env.POSTERN_DATA_DIR !== undefined;
  const found = await read(firstExisting([resolve(LOCAL_FILE), ...(isSetUp ? [] : [systemFile])]));
  if (!hasOwnStore || found.settings.dataDir === resolve('data')) return found;
  printError(
    `./data holds a store, so ${LOCAL_FILE}, which names another, is not used; to use it, give --config`,
  );
  return read();
}
