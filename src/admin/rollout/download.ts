// Fetches a file from the IN-CSE in parts, and goes on where it stopped if the link was lost.
import type { BatchSender } from '../../network/batching/batch-sender.js';
import { RolloutBatch } from './kinds.js';
import { digestOf, FIRST_PART_BYTES, MAX_PART_BYTES, type OfferedFile } from './wire.js';

/** Parts double while they take less than this, and halve when they take three times as long. */
const QUICK_MS = 1000;
/** Room for the response around a part. */
const ENVELOPE_BYTES = 600;

export class Download {
  #digest: string | undefined;
  #parts: Uint8Array[] = [];
  #received = 0;

  /**
   * Undefined if `shouldPause` said so after a part. It keeps what it has until another file is asked for, or until
   * `clear`.
   */
  async fetch(
    batches: BatchSender,
    { digest, bytes }: OfferedFile,
    shouldPause: () => boolean,
  ): Promise<Uint8Array | undefined> {
    if (digest !== this.#digest) this.clear();
    this.#digest = digest;
    const most = Math.min(MAX_PART_BYTES, batches.welcome.payloadBytes - ENVELOPE_BYTES);
    for (let size = FIRST_PART_BYTES; this.#received < bytes;) {
      size = Math.min(size, most, bytes - this.#received);
      const began = performance.now();
      const part = await batches.send(RolloutBatch.part, [digest, this.#received, size], 0);
      if (!(part instanceof Uint8Array) || part.length !== size)
        throw new Error('the file is no longer on offer');
      this.#parts.push(Buffer.from(part));
      this.#received += size;
      if (this.#received < bytes && shouldPause()) return undefined;
      const tookMs = performance.now() - began;
      if (tookMs < QUICK_MS) size *= 2;
      else if (tookMs > 3 * QUICK_MS) size = Math.ceil(size / 2);
    }
    const file = Buffer.concat(this.#parts);
    this.#parts = [file];
    if (digestOf(file) === digest) return file;
    this.clear();
    throw new Error('a file from the IN-CSE does not have the digest that was offered');
  }

  /** For a file that came with its offer. `fetch` checks it like any other. */
  hold({ digest }: OfferedFile, file: Uint8Array): void {
    [this.#digest, this.#parts, this.#received] = [digest, [Buffer.from(file)], file.length];
  }

  clear(): void {
    [this.#digest, this.#parts, this.#received] = [undefined, [], 0];
  }
}
