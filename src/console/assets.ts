// The files of the page. They are read for each request, so none stays in memory.
import { readFile } from 'node:fs/promises';
import { codeOf } from '../protocol/errors.js';

const STATIC = new URL('../../../src/console/static/', import.meta.url);
const COMPILED = new URL('browser/', import.meta.url);

const KINDS = new Map([
  ['html', { folder: STATIC, type: 'text/html; charset=utf-8' }],
  ['css', { folder: STATIC, type: 'text/css; charset=utf-8' }],
  ['svg', { folder: STATIC, type: 'image/svg+xml' }],
  ['js', { folder: COMPILED, type: 'text/javascript; charset=utf-8' }],
]);

export async function readAsset(name: string): Promise<{ type: string; body: Buffer } | undefined> {
  const kind = KINDS.get(/^[a-z-]{1,32}\.([a-z]+)$/.exec(name)?.[1] ?? '');
  try {
    return kind && { type: kind.type, body: await readFile(new URL(name, kind.folder)) };
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}
