// Requests remembered by the hundred thousand, in typed arrays that cost the garbage collector nothing.
import { randomInt } from 'node:crypto';

/** One datagram from one sender, in 64 bits. `low` is never 0. */
export interface Fingerprint {
  readonly high: number;
  readonly low: number;
  /** How many laps of `REQUESTS_PER_LAP` the sender had done by then. */
  readonly messageIdEpoch: number;
}

const REQUESTS_PER_LAP = 16_384;
/** A sender uses a message ID again after four laps. From the third on, even equal bytes are a new request. */
const LAPS_REMEMBERED = 3;

const SEED_HIGH = randomInt(2 ** 31);
const SEED_LOW = randomInt(2 ** 31);

/** `earlier` counts the sender's requests. This only spreads values; no secret rests on it. */
export function fingerprintOf(sender: string, datagram: Buffer, earlier: number): Fingerprint {
  let high = SEED_HIGH ^ sender.length;
  let low = SEED_LOW;
  // The rounds past the end carry the last bytes into every bit.
  for (let i = -sender.length; i < datagram.length + 3; i++) {
    const byte = i < 0 ? sender.charCodeAt(~i) : i < datagram.length ? (datagram[i] ?? 0) : 256;
    low = Math.imul(low ^ byte, 0x9e3779b1);
    low ^= low >>> 15;
    high = Math.imul(high + low, 0x85ebca6b);
    high ^= high >>> 13;
    low = (low + high) | 0;
  }
  return { high, low: low || 1, messageIdEpoch: Math.floor(earlier / REQUESTS_PER_LAP) & 0xff };
}

const WORDS = 3;
const MAX_SPAN_S = 0xff;

/** A hash table from fingerprints to 16-bit values. It only fills up, and is then dropped whole. */
export class RequestHashTable {
  /** For each slot: `high`, `low`, and the value with its lap and its second since the page was opened. */
  readonly #words: Int32Array;
  #count = 0;
  #openedAt = 0;
  #writtenAt = 0;

  /** `slots` is a power of two. */
  constructor(private readonly slots: number) {
    this.#words = new Int32Array(slots * WORDS);
  }

  /** In whole seconds, as every time here. */
  get writtenAt(): number {
    return this.#writtenAt;
  }

  hasRoom(now: number): boolean {
    return this.#count === 0 || (this.#count < this.slots * 0.75 && now - this.#openedAt <= MAX_SPAN_S);
  }

  set(print: Fingerprint, value: number, now: number): void {
    if (this.#count === 0) this.#openedAt = now;
    this.#writtenAt = now;
    const at = this.#find(print);
    if (this.#words[at + 1] === 0) this.#count++;
    this.#words[at] = print.high;
    this.#words[at + 1] = print.low;
    this.#words[at + 2] = (value << 16) | (print.messageIdEpoch << 8) | (now - this.#openedAt);
  }

  /** The value, if it was set at `since` or later and its sender has not moved on. */
  get(print: Fingerprint, since: number): number | undefined {
    const at = this.#find(print);
    if (this.#words[at + 1] === 0) return undefined;
    const word = this.#words[at + 2] ?? 0;
    // Signed, so that a sender whose count was forgotten has not moved on.
    const laps = ((print.messageIdEpoch - (word >>> 8)) << 24) >> 24;
    return laps < LAPS_REMEMBERED && this.#openedAt + (word & 0xff) >= since ? word >>> 16 : undefined;
  }

  clear(): void {
    this.#words.fill(0);
    this.#count = 0;
  }

  /** Where the fingerprint is, or else the free slot where it belongs. */
  #find({ high, low }: Fingerprint): number {
    for (let slot = high; ; slot++) {
      const at = (slot & (this.slots - 1)) * WORDS;
      const found = this.#words[at + 1];
      if (found === 0 || (found === low && this.#words[at] === high)) return at;
    }
  }
}
