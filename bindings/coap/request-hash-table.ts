import { randomInt } from 'node:crypto';

/** A 64-bit hash of a datagram and its sender. `low` is never 0. */
export interface RequestHash {
  readonly high: number;
  readonly low: number;
  /** The sender's number of earlier requests, divided by `REQUESTS_PER_EPOCH`. */
  readonly messageIdEpoch: number;
}

const REQUESTS_PER_EPOCH = 16_384;
/** Message IDs repeat after four epochs. So three epochs later, even equal bytes count as a new request. */
const MAX_EPOCHS = 3;

const SEED_HIGH = randomInt(2 ** 31);
const SEED_LOW = randomInt(2 ** 31);

/** `earlier` counts the sender's requests. The hash is not cryptographic, and protects no secret. */
export function hashOf(sender: string, datagram: Buffer, earlier: number): RequestHash {
  let high = SEED_HIGH ^ sender.length;
  let low = SEED_LOW;
  // Three extra rounds mix the last bytes into every bit.
  for (let i = -sender.length; i < datagram.length + 3; i++) {
    const byte = i < 0 ? sender.charCodeAt(~i) : i < datagram.length ? (datagram[i] ?? 0) : 256;
    low = Math.imul(low ^ byte, 0x9e3779b1);
    low ^= low >>> 15;
    high = Math.imul(high + low, 0x85ebca6b);
    high ^= high >>> 13;
    low = (low + high) | 0;
  }
  return { high, low: low || 1, messageIdEpoch: Math.floor(earlier / REQUESTS_PER_EPOCH) & 0xff };
}

const WORDS = 3;
const MAX_SPAN_S = 0xff;

/** Maps hashes to 16-bit values, in a typed array to spare the garbage collector. Times are in seconds. */
export class RequestHashTable {
  /** For each slot: `high`, `low`, and then the value, the epoch and the seconds since `#openedAt` in one word. */
  readonly #words: Int32Array;
  #count = 0;
  #openedAt = 0;
  writtenAt = 0;

  /** `slots` is a power of two. */
  constructor(private readonly slots: number) {
    this.#words = new Int32Array(slots * WORDS);
  }

  hasRoom(now: number): boolean {
    return this.#count === 0 || (this.#count < this.slots * 0.75 && now - this.#openedAt <= MAX_SPAN_S);
  }

  set(hash: RequestHash, value: number, now: number): void {
    if (this.#count === 0) this.#openedAt = now;
    this.writtenAt = now;
    const at = this.#find(hash);
    if (this.#words[at + 1] === 0) this.#count++;
    this.#words[at] = hash.high;
    this.#words[at + 1] = hash.low;
    this.#words[at + 2] = (value << 16) | (hash.messageIdEpoch << 8) | (now - this.#openedAt);
  }

  /** The value, if it was set at `since` or later and less than `MAX_EPOCHS` ago. */
  get(hash: RequestHash, since: number): number | undefined {
    const at = this.#find(hash);
    if (this.#words[at + 1] === 0) return undefined;
    const word = this.#words[at + 2] ?? 0;
    // Signed, so that entries stay valid when a sender's count is evicted and starts again at 0.
    const epochs = ((hash.messageIdEpoch - (word >>> 8)) << 24) >> 24;
    return epochs < MAX_EPOCHS && this.#openedAt + (word & 0xff) >= since ? word >>> 16 : undefined;
  }

  clear(): void {
    this.#words.fill(0);
    this.#count = 0;
  }

  /** Where the hash is, or else the free slot where it belongs. */
  #find({ high, low }: RequestHash): number {
    for (let slot = high; ; slot++) {
      const at = (slot & (this.slots - 1)) * WORDS;
      const found = this.#words[at + 1];
      if (found === 0 || (found === low && this.#words[at] === high)) return at;
    }
  }
}
