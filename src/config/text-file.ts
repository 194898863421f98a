import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { codeOf, messageOf, UsageError } from '../protocol/errors.js';

const FILE_CAUSES = new Map<unknown, string>([
  ['ENOENT', 'there is no such file'],
  ['EACCES', 'permission denied'],
  ['EISDIR', 'it is a folder'],
  ['ENOTDIR', 'part of the path is not a folder'],
  ['EROFS', 'the file system is read-only'],
  ['ENOSPC', 'the disk is full'],
]);

/** Why a file could not be read or written, without the name of the system call. */
export function fileCause(error: unknown): string {
  return FILE_CAUSES.get(codeOf(error)) ?? messageOf(error);
}

/** Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line then ends in a plain line feed. */
export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new UsageError(`cannot read ${path}: ${fileCause(error)}`);
  }
  return decodeText(bytes, path);
}

/** The same for bytes from elsewhere. `path` names them in messages. */
export function decodeText(bytes: Buffer, path: string): string {
  const text = decode(bytes, path);
  if (text.includes('\0'))
    throw new UsageError(`${path}: this is not text in UTF-8 or UTF-16; save it as UTF-8`);
  return text.replace(/^\uFEFF+/, '').replace(/\r\r?\n|\r/g, '\n');
}

/** By the byte-order mark, or else by the NUL beside a first character in ASCII. */
export function encodingOf([first, second]: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

function decode(bytes: Buffer, path: string): string {
  const encoding = encodingOf(bytes);
  if (encoding !== 'utf-8') {
    if (bytes.length % 2 !== 0) throw new UsageError(`${path}: its UTF-16 is damaged; save it as UTF-8`);
    return (encoding === 'utf-16le' ? bytes : bytes.swap16()).toString('utf16le');
  }
  if (isUtf8(bytes)) return bytes.toString();
  // Which code page it is cannot be known, and a guess could change a name or a password.
  const lines = bytes.toString('latin1').split(/\r\n?|\n/);
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1;
  throw new UsageError(`${path}:${line}: a character here is in an old code page; save the file as UTF-8`);
}
