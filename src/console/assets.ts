// The files of the page. They are read for each request, so none stays in memory.
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { codeOf } from '../protocol/errors.js';

const STATIC = new URL('../../../src/console/static/', import.meta.url);
const COMPILED = new URL('browser/', import.meta.url);

const KINDS = new Map([
  ['html', { folder: STATIC, type: 'text/html; charset=utf-8' }],
  ['css', { folder: STATIC, type: 'text/css; charset=utf-8' }],
  ['svg', { folder: STATIC, type: 'image/svg+xml' }],
  ['js', { folder: COMPILED, type: 'text/javascript; charset=utf-8' }],
]);

/** The files that come from a package. */
const LIBRARIES = new Map([
  ['uplot.js', 'uplot/dist/uPlot.esm.js'],
  ['uplot.css', 'uplot/dist/uPlot.min.css'],
]);

export async function readAsset(name: string): Promise<{ type: string; body: Buffer } | undefined> {
  const kind = KINDS.get(/^[a-z-]{1,32}\.([a-z]+)$/.exec(name)?.[1] ?? '');
  if (!kind) return undefined;
  const library = LIBRARIES.get(name);
  const file = library ? createRequire(import.meta.url).resolve(library) : new URL(name, kind.folder);
  try {
    return { type: kind.type, body: await readFile(file) };
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}
