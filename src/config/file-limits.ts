// How large a file of YAML or JSON may be. Beyond this, reading it would exhaust the heap and abort the process.
import { statSync } from 'node:fs';
import { getHeapStatistics } from 'node:v8';
import { UsageError } from '../protocol/errors.js';

const MB = 2 ** 20;
const MAX_BYTES = 16 * MB;
const HEAP_PER_BYTE = 32;
const MAX_ENTRIES = 500_000;
/** The YAML library takes up to about half of this for a line, a key or an item of a list. */
const HEAP_PER_ENTRY = 1600;

/** V8's own figure includes the young generation, which is of no use for what stays. */
function heapBytes(): number {
  const flags = `${process.env.NODE_OPTIONS} ${process.execArgv.join(' ')}`;
  const megabytes = [...flags.matchAll(/max.old.space.size=(\d+)/g)].at(-1)?.[1];
  return Number(megabytes) * MB || getHeapStatistics().heap_size_limit / 2;
}

function tooLarge(file: string, cause: string, isHeapBound: boolean): UsageError {
  const heap = isHeapBound ? ` with a heap of ${Math.round(heapBytes() / MB)} MB` : '';
  return new UsageError(`${file}: the file is too large: ${cause}${heap}; split it`);
}

export function checkFileSize(file: string): void {
  const limit = Math.min(MAX_BYTES, heapBytes() / HEAP_PER_BYTE);
  let size = 0;
  try {
    size = statSync(file).size;
  } catch {
    // Reading it says why.
  }
  if (size > limit) throw tooLarge(file, `the limit is ${(limit / MB).toFixed(1)} MB`, limit < MAX_BYTES);
}

function maxEntries(): number {
  return Math.min(MAX_ENTRIES, Math.floor(heapBytes() / HEAP_PER_ENTRY / 1000) * 1000);
}

/** Counts what could start an entry, since parsing the text to find out is what takes the memory. */
export function fitsYamlParser(text: string): boolean {
  const starts = /[\n,[{]|[:-] /g;
  for (let left = maxEntries(); starts.test(text);) if (--left < 0) return false;
  return true;
}

export function tooManyEntries(file: string): UsageError {
  return tooLarge(
    file,
    `the limit is ${maxEntries()} lines, keys and items in all`,
    maxEntries() < MAX_ENTRIES,
  );
}

/** An alias repeats what it names, so a small file can stand for a huge value. */
export function checkExpandedSize(file: string, value: unknown): void {
  let left = 4 * maxEntries();
  const visit = (each: unknown): void => {
    if (--left < 0) throw tooManyEntries(file);
    if (typeof each === 'object' && each !== null) for (const member of Object.values(each)) visit(member);
  };
  visit(value);
}
