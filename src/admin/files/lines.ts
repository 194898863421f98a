import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { encodingOf, fileCause } from '../../config/text-file.js';
import { UsageError } from '../../protocol/errors.js';

export interface Line {
  readonly text: string;
  readonly number: number;
  /** How much of the file has been read, from 0 to 1. */
  readonly fraction: number;
}

const CHUNK_BYTES = 64 * 1024;
const MAX_LINE = 128 * 2 ** 20;

/** The lines of a file of any size that are not blank, trimmed. It takes the encodings that `readTextFile` does. */
export function* linesOf(file: string): Generator<Line, void> {
  let number = 0;
  let pending = '';
  let decode: ((bytes: Buffer) => string) | undefined;
  let wide = false;
  const fail = (cause: string): never => {
    throw new UsageError(`${file}:${number}: ${cause}`);
  };
  for (const { bytes, fraction } of chunksOf(file)) {
    if (!decode) {
      const encoding = encodingOf(bytes);
      wide = encoding !== 'utf-8';
      const decoder = new TextDecoder(encoding);
      // UTF-8 is decoded line by line, so that a fault in it has a line.
      decode = (chunk) => (wide ? decoder.decode(chunk, { stream: true }) : chunk.toString('latin1'));
    }
    const text = bytes.length === 0 ? '\n' : decode(bytes);
    // A CR at the end of a chunk may be half of a CRLF.
    const rows = /[\r\n]/.test(text) ? (pending + text).split(/\r*\n|\r(?!\r*$)/) : [pending + text];
    pending = rows.pop() ?? '';
    for (const row of rows) {
      number++;
      const raw = wide ? undefined : Buffer.from(row, 'latin1');
      if (raw && !isUtf8(raw)) fail('a character here is in an old code page; save the file as UTF-8');
      const line = (raw?.toString() ?? row).trim();
      if (line.includes('\0')) fail('this is not text in UTF-8 or UTF-16; save it as UTF-8');
      if (line !== '') yield { text: line, number, fraction };
    }
    if (pending.length > MAX_LINE) fail('the next line is too long to be a resource');
  }
}

/** The last one is empty. */
function* chunksOf(file: string): Generator<{ bytes: Buffer; fraction: number }> {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, 'r');
    const { size } = fstatSync(descriptor);
    const buffer = Buffer.alloc(CHUNK_BYTES);
    for (let read = 0, length = -1; length !== 0;) {
      read += length = readSync(descriptor, buffer);
      yield { bytes: buffer.subarray(0, length), fraction: size > 0 ? read / size : 0 };
    }
  } catch (error) {
    throw new UsageError(`cannot read ${file}: ${fileCause(error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
