// Formats sizes, counts, times and progress for the terminal.
import type { ShownGap } from '../admin/command-schemas.js';

const UNITS = ['bytes', 'KiB', 'MiB', 'GiB', 'TiB'];
const TERMINAL_INTERVAL_MS = 200;
const LOG_INTERVAL_MS = 5000;

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** `2026-03-02 09:00:00Z` */
export function formatTime(iso: string): string {
  return iso.replace('T', ' ').replace(/\.\d+/, '');
}

/** Reports on standard error while `work` runs: in one line on a terminal, and rarely anywhere else. */
export async function withProgress<T>(
  work: (progress: (resources: number, fraction: number) => void) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  let last = performance.now();
  try {
    return await work((resources, fraction) => {
      if (performance.now() - last < (stderr.isTTY ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS)) return;
      last = performance.now();
      const line = `${counted(resources, 'resource')}, ${Math.floor(fraction * 100)} %`;
      stderr.write(stderr.isTTY ? `\r${line}` : `${line}\n`);
    });
  } finally {
    if (stderr.isTTY) stderr.write('\r\x1b[K');
  }
}

export function describeGap({ gateway, container, count, reason, from, to }: ShownGap): string {
  const place = gateway === undefined ? container : `${gateway}/${container}`;
  return `${counted(count, 'reading')} of ${place}, ${formatTime(from)} to ${formatTime(to)} (${reason})`;
}
