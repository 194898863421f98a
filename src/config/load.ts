import { dirname } from 'node:path';
import { UsageError } from '../protocol/errors.js';
import { isLoopbackHost } from '../protocol/network.js';
import { readDocument } from './document.js';
import { type EnvironmentVariables, FILE_VARIABLE, overridesIn, withValue } from './environment.js';
import { listenersOf } from './listeners.js';
import { settingsTree } from './schema-tree.js';
import { parseSettings } from './parse.js';
import type { Settings } from './schema.js';
import { type KeyPath, SettingError } from './setting-error.js';

export interface SettingsSources {
  readonly file?: string;
  /** Trusts loopback as the admin, and so refuses to listen anywhere else. */
  readonly dev?: boolean;
  readonly env: EnvironmentVariables;
}

/** Applies the defaults, the file, the variables and `--dev`, in that order. An error names the one at fault. */
export async function loadSettings({ file: named, dev = false, env }: SettingsSources): Promise<Settings> {
  const file = named ?? (env[FILE_VARIABLE] || undefined);
  const document = file === undefined ? undefined : await readDocument(file);
  const overrides = overridesIn(env);
  if (dev) overrides.push({ source: '--dev', path: ['admin', 'trustLoopback'], value: true });
  const input = overrides.reduce((sum, { path, value }) => withValue(sum, path, value), document?.value);
  try {
    const settings = parseSettings(input, dirname(file ?? '.'));
    if (dev) requireLoopback(settings);
    return settings;
  } catch (error) {
    if (!(error instanceof SettingError)) throw error;
    const override = overrides.findLast(
      ({ path }) =>
        path.every((key, index) => key === error.path[index]) && !isInsideSection(path, error.path),
    );
    const source = override?.source ?? document?.placeOf(error.path);
    throw source === undefined ? error : new UsageError(`${source}: ${error.message}`);
  }
}

/** A variable for a whole section only switches it, so a fault in one of its keys is not that variable's. */
function isInsideSection([key = '', ...deeper]: readonly string[], fault: KeyPath): boolean {
  return deeper.length === 0 && fault.length > 1 && settingsTree().keys.get(key)?.kind === 'section';
}

function requireLoopback(settings: Settings): void {
  const exposed = listenersOf(settings).find(({ host }) => !isLoopbackHost(host));
  if (exposed) {
    throw new SettingError(
      [exposed.binding, 'host'],
      `is ${exposed.host}, but --dev listens on loopback only`,
    );
  }
}
