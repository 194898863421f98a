import { writeCharacters } from './message.js';
import { type RequestHash, RequestHashTable } from './request-hash-table.js';

const SEGMENT_BYTES = 256 * 1024;
const SEGMENT_SLOTS = 4096;
/** Records start at multiples of this, so that a 16-bit value in the table can point at them. */
const ALIGNMENT = SEGMENT_BYTES / 2 ** 16;
/** A record is the two lengths, the sender's key and the response. */
const RECORD_HEAD_BYTES = 4;

class Segment {
  readonly table = new RequestHashTable(SEGMENT_SLOTS);
  readonly bytes = Buffer.alloc(SEGMENT_BYTES);
}

/** The latest responses as sent, in two segments. When the newer is full, the older is cleared and reused. */
export class ResponseCache {
  #newer = new Segment();
  #older = new Segment();
  #used = 0;

  constructor(private readonly lifetime: number) {}

  get(hash: RequestHash, sender: string, now: number): Buffer | undefined {
    const since = now - this.lifetime;
    return find(this.#newer, hash, sender, since) ?? find(this.#older, hash, sender, since);
  }

  add(hash: RequestHash, sender: string, answer: Buffer, now: number): void {
    const size = RECORD_HEAD_BYTES + sender.length + answer.length;
    if (this.#used + size > SEGMENT_BYTES || !this.#newer.table.hasRoom(now)) {
      [this.#newer, this.#older] = [this.#older, this.#newer];
      this.#newer.table.clear();
      this.#used = 0;
    }
    const { table, bytes } = this.#newer;
    table.set(hash, this.#used / ALIGNMENT, now);
    const at = bytes.writeUInt16BE(answer.length, bytes.writeUInt16BE(sender.length, this.#used));
    bytes.set(answer, writeCharacters(bytes, at, sender));
    this.#used += Math.ceil(size / ALIGNMENT) * ALIGNMENT;
  }
}

function find(
  { table, bytes }: Segment,
  hash: RequestHash,
  sender: string,
  since: number,
): Buffer | undefined {
  const position = table.get(hash, since);
  if (position === undefined) return undefined;
  const at = position * ALIGNMENT;
  const start = at + RECORD_HEAD_BYTES + bytes.readUInt16BE(at);
  // Even if hashes collide, a response goes only to the sender that it was made for.
  if (bytes.toString('latin1', at + RECORD_HEAD_BYTES, start) !== sender) return undefined;
  return Buffer.from(bytes.subarray(start, start + bytes.readUInt16BE(at + 2)));
}
