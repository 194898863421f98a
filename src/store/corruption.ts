// Checks the data file before LMDB reads it. A truncated or overwritten file would crash the process.
import { closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { RootDatabase } from 'lmdb';
import { codeOf, messageOf, OperatorError } from '../protocol/errors.js';
import { isFields } from '../util/value.js';

export const DATA_FILE = 'data.mdb';

/** In this machine's byte order, as LMDB writes it. */
const MAGIC = Buffer.from(Uint32Array.of(0xbeefc0de).buffer);
const META_PAGES_BYTES = 8192;
/** MDB_PAGE_NOTFOUND, MDB_CORRUPTED, MDB_INVALID, and MDB_BAD_TXN, which follows them. */
const CORRUPTION_CODES = new Set<unknown>([-30797, -30796, -30793, -30782]);

/** The store contradicts itself. */
export class Corruption extends Error {}

export function isCorruption(error: unknown): boolean {
  return error instanceof Corruption || CORRUPTION_CODES.has(codeOf(error));
}

export function storeDamaged(directory: string, cause: string): OperatorError {
  return new OperatorError(`the store in ${directory} is damaged (${cause}): restore a backup`);
}

/** Any other error is returned as it is. */
export function asCorruptionError(directory: string, error: unknown): unknown {
  return isCorruption(error) ? storeDamaged(directory, messageOf(error)) : error;
}

/** Throws if the file's header is damaged. That includes an empty file, which LMDB would take for a new store. */
export function requireIntactStart(directory: string): void {
  const problem = headerProblem(join(directory, DATA_FILE));
  if (problem !== undefined) throw storeDamaged(directory, `${DATA_FILE} ${problem}`);
}

/** Undefined if the file begins as LMDB's do, or does not exist. */
export function headerProblem(file: string): string | undefined {
  if (!existsSync(file)) return undefined;
  const start = Buffer.alloc(META_PAGES_BYTES);
  const descriptor = openSync(file, 'r');
  const length = readSync(descriptor, start);
  closeSync(descriptor);
  if (length < start.length) return `has only ${length} bytes`;
  return start.subarray(0, 64).includes(MAGIC) ? undefined : 'is no LMDB file';
}

/** Throws if the file is truncated. A short one may lack only free pages, so it is read in full. */
export async function requireIntactEnd(root: RootDatabase, directory: string): Promise<void> {
  const stats: unknown = root.getStats();
  const expected = isFields(stats) ? (Number(stats.lastPageNumber) + 1) * Number(stats.pageSize) : 0;
  if (statSync(join(directory, DATA_FILE)).size >= expected) return;
  const { spawnSync } = await import('node:child_process');
  const reader = fileURLToPath(new URL('scan-all-pages.js', import.meta.url));
  const { status } = spawnSync(process.execPath, [reader, directory], { stdio: 'ignore' });
  if (status !== 0) throw storeDamaged(directory, `${DATA_FILE} is cut short`);
}
