import { readFileSync } from 'node:fs';
import { isFields } from './value.js';

let version: string | undefined;

/** Postern's own version, from its package.json. */
export function ownVersion(): string {
  if (version !== undefined) return version;
  const manifest: unknown = JSON.parse(
    readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'),
  );
  return (version = isFields(manifest) ? String(manifest.version) : 'unknown');
}
