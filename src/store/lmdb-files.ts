// The options with which LMDB's files are opened.
import { closeSync, fsyncSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import * as v from 'valibot';
import { DATA_FILE } from './corruption.js';

/**
 * For new files, whatever the system's page size: a commit writes whole pages. LMDB takes this for the system's page
 * size too, which it uses only to align a writable map, chunked maps and copies. A new file needs none of those.
 */
export const PAGE_BYTES = 4096;
const MAX_TABLES = 128;
const MIB = 2 ** 20;
const IS_64_BIT = process.arch.includes('64');

const tableStats = v.object({
  pageSize: v.number(),
  treeBranchPageCount: v.number(),
  treeLeafPageCount: v.number(),
  overflowPages: v.number(),
});

/**
 * The address space, not memory, to reserve for a file of this size. A map that lmdb has outgrown stays mapped, and its
 * successor is twice as large. A 32-bit process has room for neither, so there the first map must last.
 */
export function mapBytesFor(fileBytes: number, is64Bit = IS_64_BIT): number {
  return is64Bit ? 2 ** 34 : Math.max(1024 * MIB, fileBytes + 128 * MIB);
}

/** The size that the data file must stay below while it is open. */
export function maxFileBytes(directory: string): number {
  return IS_64_BIT ? Infinity : mapBytesFor(dataFileBytes(directory));
}

export function dataFileBytes(directory: string): number {
  return statSync(join(directory, DATA_FILE)).size;
}

export function openDataFile(
  directory: string,
  readOnly: boolean,
  mapSize = mapBytesFor(dataFileBytes(directory)),
): RootDatabase {
  // With either option on, readers see data before it is durable, and a full disk ends the process.
  return open({
    path: directory,
    readOnly,
    noSubdir: false,
    maxDbs: MAX_TABLES,
    mapSize,
    overlappingSync: false,
    eventTurnBatching: false,
  });
}

/** A new file that is of no use until it is complete, so the caller syncs it once. */
export function openDraftFile(path: string, expectedBytes: number): RootDatabase {
  return open({
    path,
    noSubdir: true,
    maxDbs: MAX_TABLES,
    mapSize: expectedBytes + 16 * MIB,
    pageSize: PAGE_BYTES,
    noSync: true,
    eventTurnBatching: false,
  });
}

/** The bytes of the pages that a table fills. */
export function usedBytesOf(table: { getStats(): unknown }): number {
  const stats = v.parse(tableStats, table.getStats());
  return (stats.treeBranchPageCount + stats.treeLeafPageCount + stats.overflowPages) * stats.pageSize;
}

/** Flushes a file, or a directory's entries, to the disk. */
export function sync(path: string): void {
  const descriptor = openSync(path, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
