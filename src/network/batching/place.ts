import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';

/**
 * Names a data directory on one boot of one machine. Only one gateway can run there at a time, so an IN-CSE that hears
 * the same place again knows that it hears no clone. Where the kernel names no boot, `fallback` stands in.
 */
export function placeOfStore(directory: string, fallback: string): string {
  let parts: unknown[];
  try {
    const { dev, ino } = statSync(directory, { bigint: true });
    parts = [readFileSync('/proc/sys/kernel/random/boot_id', 'latin1'), dev, ino];
  } catch {
    parts = [fallback];
  }
  return createHash('sha256').update(parts.join(' ')).digest('base64url').slice(0, 12);
}
