// Detects repeated requests, so that none is carried out twice (RFC 7252 section 4.5). Times are in seconds.
import { type RequestHash, RequestHashTable } from './request-hash-table.js';

/** EXCHANGE_LIFETIME: after it, a sender may use a message ID again. */
export const EXCHANGE_LIFETIME = 247;
/** A little over MAX_TRANSMIT_SPAN, after which a sender has stopped retransmitting. */
export const TRANSMIT_SPAN = 50;

const TABLE_SLOTS = 2 ** 16;
/** With more tables than this, the shorter lifetime applies. */
const LOW_LOAD_TABLES = 3;
const MAX_TABLES = 24;

/**
 * The status of every request that may have changed something. Each is kept for EXCHANGE_LIFETIME, or under load
 * for TRANSMIT_SPAN. If even that takes too much memory, `isFull` is true and new requests must be refused.
 */
export class RequestDeduplicator {
  /** Newest first. */
  readonly #tables: RequestHashTable[] = [];

  constructor(private readonly slots = TABLE_SLOTS) {}

  statusOf(hash: RequestHash, now: number): number | undefined {
    for (const table of this.#tables) {
      const status = table.get(hash, now - EXCHANGE_LIFETIME);
      if (status !== undefined) return status;
    }
    return undefined;
  }

  isFull(now: number): boolean {
    for (let oldest = this.#tables.at(-1); oldest; oldest = this.#tables.at(-1)) {
      const keep = this.#tables.length > LOW_LOAD_TABLES ? TRANSMIT_SPAN : EXCHANGE_LIFETIME;
      if (now - oldest.writtenAt <= keep) break;
      this.#tables.pop();
    }
    return this.#tables.length >= MAX_TABLES;
  }

  add(hash: RequestHash, status: number, now: number): void {
    let [table] = this.#tables;
    if (!table?.hasRoom(now)) this.#tables.unshift((table = new RequestHashTable(this.slots)));
    table.set(hash, status, now);
  }
}
