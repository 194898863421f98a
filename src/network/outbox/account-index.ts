// Which messages of a queue count against whom. It is read only when the outbox is full.
import { hash } from 'node:crypto';
import type { Store } from '../../store/store.js';
import { prefixed, type Table } from '../../store/table.js';
import { memoized } from '../../util/bounded-cache.js';
import type { Account } from './message.js';

const digestOf = memoized(256, (text) => hash('sha256', text, 'base64url').slice(0, 12));

/** A short name for an account, which each of its messages stores. */
export function accountIdOf({ sender, source }: Account): string {
  return digestOf(`${sender}\0${source}`);
}

export interface AccountUse {
  readonly id: string;
  readonly account: Account;
  readonly bytes: number;
}

/** Call the methods that change it inside a write. */
export class AccountIndex {
  readonly #uses: Table<[queue: string, id: string], Omit<AccountUse, 'id'>>;
  readonly #numbers: Table<[queue: string, id: string, number: number], true>;

  constructor(store: Store) {
    this.#uses = store.table('outbox-accounts');
    this.#numbers = store.table('outbox-by-account');
  }

  add(queue: string, account: Account, number: number, bytes: number): void {
    const id = accountIdOf(account);
    this.#uses.put([queue, id], { account, bytes: (this.#uses.get([queue, id])?.bytes ?? 0) + bytes });
    this.#numbers.put([queue, id, number], true);
  }

  remove(queue: string, id: string, number: number, bytes: number): void {
    const use = this.#uses.get([queue, id]);
    if (use && use.bytes > bytes) this.#uses.put([queue, id], { ...use, bytes: use.bytes - bytes });
    else this.#uses.remove([queue, id]);
    this.#numbers.remove([queue, id, number]);
  }

  /** By the key of their queue. */
  allUses(): Map<string, AccountUse[]> {
    const byQueue = new Map<string, AccountUse[]>();
    for (const { key, value } of this.#uses.entries()) {
      const uses = byQueue.get(key[0]) ?? [];
      byQueue.set(key[0], uses);
      uses.push({ id: key[1], ...value });
    }
    return byQueue;
  }

  /** The account's messages in this queue, oldest first. */
  *numbersOf(queue: string, id: string): Generator<number> {
    for (const { key } of this.#numbers.entries(prefixed(queue, id))) yield key[2];
  }
}
