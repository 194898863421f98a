// What is stored beside each <request>, out of the reach of requests, and the room that it takes.
import { accountOf } from '../../authentication/originator.js';
import type { Peer } from '../../protocol/binding.js';
import type { RequestPrimitive } from '../../protocol/primitive.js';
import type { StoredAuthor } from '../../store/resource.js';
import type { Store } from '../../store/store.js';
import type { Table } from '../../store/table.js';
import { Quota } from '../../util/quota.js';
import type { Value } from '../../util/value.js';
import type { RecordedRight } from './result-access.js';

export interface StoredRequest {
  readonly author: StoredAuthor;
  readonly peer: Peer;
  readonly isProved: boolean;
  /** What it counts for against its originator's share. */
  readonly bytes: number;
  /** It runs from `executeAt`, but does not start after `startBy`. */
  readonly executeAt: number;
  readonly startBy: number;
  /** `oet` was a date, so a wrong clock would run it at the wrong time. */
  readonly needsDate: boolean;
  readonly keepUntil?: number;
  /** Who is sent the result. */
  readonly recipients: readonly string[];
  /** The request's own content, as it is shown. */
  readonly sentContent?: Value;
  /** Present until there is a result. */
  readonly primitive?: RequestPrimitive;
  readonly started?: true;
  /** The result's content, and the right under which the originator got it. */
  readonly content?: Value;
  readonly right?: RecordedRight;
}

const SHARES = { total: 8 << 20, each: 1 << 20 };

/** Whose share a request takes. A CSE can name any number of originators behind it, so they have one share. */
export function partyOf(author: StoredAuthor): string {
  return author.relayedBy ?? accountOf(author);
}

export class RequestTable {
  /** By the serial of the `<request>`. */
  readonly #table: Table<number, StoredRequest>;
  #quotas: { proved: Quota; unproved: Quota } | undefined;

  constructor(private readonly store: Store) {
    this.#table = store.table('requests');
  }

  get(serial: number): StoredRequest | undefined {
    return this.#table.get(serial);
  }

  /** In order of arrival. */
  entries(): Iterable<{ key: number; value: StoredRequest }> {
    return this.#table.entries();
  }

  hasRoom(request: StoredRequest, bytes: number): boolean {
    const { author } = request;
    return this.#quotaOf(request).allows(partyOf(author), accountOf(author), bytes);
  }

  /** Inside a write, as is `remove`. */
  put(serial: number, request: StoredRequest): void {
    this.#charge(request, request.bytes - (this.get(serial)?.bytes ?? 0));
    this.#table.put(serial, request);
  }

  remove(serial: number): void {
    const request = this.get(serial);
    if (!request) return;
    this.#charge(request, -request.bytes);
    this.#table.remove(serial);
  }

  #charge(request: StoredRequest, bytes: number): void {
    const [quota, party, account] = [
      this.#quotaOf(request),
      partyOf(request.author),
      accountOf(request.author),
    ];
    quota.take(party, bytes, account);
    this.store.afterWrite((committed) => committed || quota.release(party, bytes, account));
  }

  /** Unproved originators can be many, so they have room of their own. */
  #quotaOf({ isProved }: StoredRequest): Quota {
    if (!this.#quotas) {
      this.#quotas = { proved: new Quota(SHARES), unproved: new Quota(SHARES) };
      for (const { value } of this.entries())
        this.#quotaOf(value).take(partyOf(value.author), value.bytes, accountOf(value.author));
    }
    return isProved ? this.#quotas.proved : this.#quotas.unproved;
  }
}
