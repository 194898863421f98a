// What lets a repeated request be answered without acting again (RFC 7252 section 4.5). Times are in seconds.
import { type Fingerprint, RequestHashTable } from './request-hash-table.js';

/** EXCHANGE_LIFETIME: after it, a sender may use a message ID again. */
export const EXCHANGE_LIFETIME = 247;
/** A little over MAX_TRANSMIT_SPAN, after which a sender has stopped retransmitting. */
export const RETRANSMISSION_SPAN = 50;

const LEDGER_SLOTS = 2 ** 16;
const PAGES_AT_EASE = 3;
const MAX_PAGES = 24;

/**
 * The status of every request that may have acted. Under load it shortens its memory, but never to less than
 * the span of retransmissions: sooner than that, it is full, and new requests must be refused.
 */
export class RequestDeduplicator {
  /** Newest first. */
  readonly #pages: RequestHashTable[] = [];

  constructor(private readonly slots = LEDGER_SLOTS) {}

  statusOf(print: Fingerprint, now: number): number | undefined {
    for (const page of this.#pages) {
      const status = page.get(print, now - EXCHANGE_LIFETIME);
      if (status !== undefined) return status;
    }
    return undefined;
  }

  isFull(now: number): boolean {
    for (let oldest = this.#pages.at(-1); oldest; oldest = this.#pages.at(-1)) {
      const keep = this.#pages.length > PAGES_AT_EASE ? RETRANSMISSION_SPAN : EXCHANGE_LIFETIME;
      if (now - oldest.writtenAt <= keep) break;
      this.#pages.pop();
    }
    return this.#pages.length >= MAX_PAGES;
  }

  add(print: Fingerprint, status: number, now: number): void {
    let [page] = this.#pages;
    if (!page?.hasRoom(now)) this.#pages.unshift((page = new RequestHashTable(this.slots)));
    page.set(print, status, now);
  }
}

const SHELF_BYTES = 256 * 1024;
const SHELF_SLOTS = 4096;
/** Records start at multiples of this, so that a page's 16 bits can point at them. */
const ALIGNMENT = SHELF_BYTES / 2 ** 16;
const RECORD_HEAD_BYTES = 4;

interface Shelf {
  readonly page: RequestHashTable;
  readonly bytes: Buffer;
}

const newShelf = (): Shelf => ({ page: new RequestHashTable(SHELF_SLOTS), bytes: Buffer.alloc(SHELF_BYTES) });

/** The latest answers as they were sent, on two shelves of which the older is cleared when both are full. */
export class ResponseCache {
  #young = newShelf();
  #old = newShelf();
  #used = 0;

  constructor(private readonly lifetime: number) {}

  get(print: Fingerprint, sender: string, now: number): Buffer | undefined {
    const since = now - this.lifetime;
    return find(this.#young, print, sender, since) ?? find(this.#old, print, sender, since);
  }

  add(print: Fingerprint, sender: string, answer: Buffer, now: number): void {
    const size = RECORD_HEAD_BYTES + sender.length + answer.length;
    if (this.#used + size > SHELF_BYTES || !this.#young.page.hasRoom(now)) {
      [this.#young, this.#old] = [this.#old, this.#young];
      this.#young.page.clear();
      this.#used = 0;
    }
    const { page, bytes } = this.#young;
    page.set(print, this.#used / ALIGNMENT, now);
    let at = bytes.writeUInt16BE(answer.length, bytes.writeUInt16BE(sender.length, this.#used));
    for (let i = 0; i < sender.length; i++) bytes[at++] = sender.charCodeAt(i);
    bytes.set(answer, at);
    this.#used += Math.ceil(size / ALIGNMENT) * ALIGNMENT;
  }
}

function find({ page, bytes }: Shelf, print: Fingerprint, sender: string, since: number): Buffer | undefined {
  const position = page.get(print, since);
  if (position === undefined) return undefined;
  const at = position * ALIGNMENT;
  const start = at + RECORD_HEAD_BYTES + bytes.readUInt16BE(at);
  // However fingerprints collide, an answer goes only to the sender that it was made for.
  if (bytes.toString('latin1', at + RECORD_HEAD_BYTES, start) !== sender) return undefined;
  return Buffer.from(bytes.subarray(start, start + bytes.readUInt16BE(at + 2)));
}
