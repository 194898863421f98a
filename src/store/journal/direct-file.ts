/// <reference lib="es2024.arraybuffer" />
// Reads and writes a file past the page cache. Through the cache, a write of one sector would send a whole page to the
// disk, or many, and would rewrite the sectors beside it. Where direct access is refused, the cache is used.
import { closeSync, constants, fstatSync, openSync, readSync, write } from 'node:fs';
import { codeOf } from '../../protocol/errors.js';

const { O_CREAT, O_DSYNC, O_RDONLY, O_RDWR } = constants;
/** Only Linux has it. */
const O_DIRECT = 'O_DIRECT' in constants ? constants.O_DIRECT : 0;
const BLOCK_BYTES = 4096;

/** Memory that starts on a page, as direct access requires. V8 takes whole pages for a buffer that can be resized. */
export class AlignedBuffer {
  readonly bytes: Buffer;
  readonly #memory: ArrayBuffer;

  constructor(length: number) {
    this.#memory = new ArrayBuffer(length, { maxByteLength: length });
    this.bytes = Buffer.from(this.#memory, 0, length);
  }

  /** Gives the memory back at once. No view of it may be used afterwards. */
  release(): void {
    this.#memory.resize(0);
  }
}

export class DirectFile {
  descriptor: number;
  #isDirect = true;

  private constructor(
    private readonly path: string,
    private readonly flags: number,
  ) {
    try {
      this.descriptor = openSync(path, flags | O_DIRECT, 0o600);
    } catch (error) {
      if (codeOf(error) !== 'EINVAL') throw error;
      this.descriptor = this.#openCached();
    }
  }

  /** Creates the file if there is none. */
  static openToWrite(path: string): DirectFile {
    return new DirectFile(path, O_RDWR | O_CREAT | O_DSYNC);
  }

  /** Gives `use` the whole file, which is empty if there is none, for the time of that call. */
  static read<T>(path: string, use: (contents: Buffer) => T): T {
    let file: DirectFile;
    try {
      file = new DirectFile(path, O_RDONLY);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      return use(Buffer.alloc(0));
    }
    const memory = new AlignedBuffer(Math.ceil(file.size / BLOCK_BYTES) * BLOCK_BYTES);
    try {
      return use(memory.bytes.subarray(0, file.#readInto(memory.bytes)));
    } finally {
      memory.release();
      file.close();
    }
  }

  get size(): number {
    return fstatSync(this.descriptor).size;
  }

  /** Writes the first `length` bytes of an `AlignedBuffer`, in whole sectors. Resolves once they are on the disk. */
  write(bytes: Buffer, length: number, position: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const writeFrom = (done: number): void =>
        write(this.descriptor, bytes, done, length - done, position + done, (error, written) => {
          try {
            if (error) this.#useCacheOrThrow(error);
            const total = error ? done : done + written;
            if (total < length) writeFrom(total);
            else resolve();
          } catch (failure) {
            reject(failure);
          }
        });
      writeFrom(0);
    });
  }

  close(): void {
    closeSync(this.descriptor);
  }

  #readInto(bytes: Buffer): number {
    let done = 0;
    for (let count = -1; count !== 0 && done < bytes.length;) {
      try {
        done += count = readSync(this.descriptor, bytes, done, bytes.length - done, done);
      } catch (error) {
        this.#useCacheOrThrow(error);
      }
    }
    return done;
  }

  /** A disk with sectors of 4 KiB lets the file be opened, and then refuses a smaller write. */
  #useCacheOrThrow(error: unknown): void {
    if (!this.#isDirect || codeOf(error) !== 'EINVAL') throw error;
    const direct = this.descriptor;
    this.descriptor = this.#openCached();
    closeSync(direct);
  }

  #openCached(): number {
    const descriptor = openSync(this.path, this.flags, 0o600);
    this.#isDirect = false;
    return descriptor;
  }
}
