// The outbox on disk. Memory holds one small record for each addressee, however long its backlog.
import { createHash } from 'node:crypto';
import { encodeCbor } from '../../protocol/codecs/cbor.js';
import type { OutboxBudget } from '../../store/backlog/outbox-budget.js';
import type { Store } from '../../store/store.js';
import type { Table } from '../../store/table.js';
import { AccountIndex, accountIdOf } from './account-index.js';
import { type OutboxMessage, Postponed, type QueueKey } from './message.js';

/** What a queue counts for besides its messages. That bounds the number of queues, and so their memory. */
export const QUEUE_BYTES = 8192;
const ENTRY_BYTES = 100;

export interface QueueEntry extends Omit<OutboxMessage, 'account'> {
  readonly accountId?: string;
  /** By the clock's running time. */
  readonly queued: number;
  readonly bytes: number;
}

interface Size {
  count: number;
  bytes: number;
}

/** The messages for one addressee. Its size includes the writes that are under way. */
export interface TargetQueue extends QueueKey, Size {
  readonly key: string;
  /** The number of its last message that is on the disk. */
  durable: number;
  /** Its messages up to this number have been dealt with, and only await removal. */
  cursor: number;
  /** Attempts that have failed since the last result. */
  failures: number;
  /** Why the last of those failed. */
  lastError?: unknown;
  /** The messages up to this number have waited for a receiver that was away. */
  missed: number;
  /** Writes under way that have changed it. */
  unfinished: number;
}

export class QueueStore {
  /** Each queue that has messages, or a write under way. */
  readonly byKey = new Map<string, TargetQueue>();
  readonly total: Size = { count: 0, bytes: 0 };
  /** The bytes of each kind. */
  readonly kinds = new Map<string, number>();
  readonly accounts: AccountIndex;
  readonly #entries: Table<[queue: string, number: number], QueueEntry>;
  readonly #heads: Table<string, QueueKey & Size & { last: number }>;
  readonly #series: Table<[queue: string, series: string], number>;
  #last = 0;

  /** `onDurable` is told when a queue has more to send. */
  constructor(
    private readonly store: Store,
    private readonly budget: OutboxBudget,
    private readonly onDurable: (queue: TargetQueue) => void,
  ) {
    this.accounts = new AccountIndex(store);
    this.#entries = store.table('outbox');
    this.#heads = store.table('outbox-lanes');
    this.#series = store.table('outbox-series');
    for (const { key, value } of this.#heads.entries()) {
      const queue = this.#open(key, value, 0);
      this.#resize(queue, value.count, value.bytes);
      queue.durable = queue.missed = value.last;
      this.#last = Math.max(this.#last, value.last);
    }
  }

  /** The number of the latest message, in any queue. */
  get last(): number {
    return this.#last;
  }

  find(queueKey: QueueKey): TargetQueue | undefined {
    return this.byKey.get(keyOf(queueKey));
  }

  /** Inside a write. */
  append(queueKey: QueueKey, { account, ...message }: OutboxMessage, queued: number): void {
    const key = keyOf(queueKey);
    const queue = this.byKey.get(key) ?? this.#open(key, queueKey, this.#last);
    const entry = { ...message, accountId: account && accountIdOf(account), queued, bytes: sizeOf(message) };
    const number = ++this.#last;
    this.#recordSize(queue, 1, entry.bytes, number);
    this.#entries.put([key, number], entry);
    if (account) this.accounts.add(key, account, number, entry.bytes);
    if (message.series === undefined) return;
    const earlier = this.#series.get([key, message.series]);
    const replaced = earlier === undefined ? undefined : this.#entries.get([key, earlier]);
    this.#series.put([key, message.series], number);
    if (earlier === undefined || !replaced || (replaced.patient && queue.failures === 0)) return;
    this.#remove(queue, earlier, replaced);
    this.#recordSize(queue, -1, -replaced.bytes);
  }

  /** The first message that is on the disk and not yet dealt with, and comes after a given number. */
  next({ key, cursor, durable }: TargetQueue, after = 0): { number: number; entry: QueueEntry } | undefined {
    const last = Math.max(cursor, after);
    if (last >= durable) return undefined;
    const found = this.#entries.first({ start: [key, last + 1], end: [key, durable + 1] });
    return found && { number: found.key[1], entry: found.value };
  }

  *entriesOf({ key }: TargetQueue): Generator<QueueEntry> {
    for (const { value } of this.#entries.entries({ start: [key], end: [key, Infinity] })) yield value;
  }

  isNewest({ key }: TargetQueue, series: string, number: number): boolean {
    return this.#series.get([key, series]) === number;
  }

  /** Inside a write: removes the oldest messages, of one account if that is given, for as long as `wanted` says so. */
  removeWhile(
    queue: TargetQueue,
    wanted: (number: number, removed: Readonly<Size>) => boolean,
    accountId?: string,
  ): Size {
    const removed = { count: 0, bytes: 0 };
    for (const [number, entry] of this.#entriesOf(queue, accountId)) {
      if (!wanted(number, removed)) break;
      this.#remove(queue, number, entry);
      removed.count++;
      removed.bytes += entry.bytes;
    }
    if (removed.count > 0) this.#recordSize(queue, -removed.count, -removed.bytes);
    return removed;
  }

  *#entriesOf({ key: queue }: TargetQueue, accountId: string | undefined): Generator<[number, QueueEntry]> {
    if (accountId === undefined) {
      for (const { key, value } of this.#entries.entries({ start: [queue], end: [queue, Infinity] }))
        yield [key[1], value];
      return;
    }
    for (const number of this.accounts.numbersOf(queue, accountId)) {
      const entry = this.#entries.get([queue, number]);
      if (entry) yield [number, entry];
    }
  }

  #remove(queue: TargetQueue, number: number, { accountId, bytes, series }: QueueEntry): void {
    this.#entries.remove([queue.key, number]);
    if (accountId !== undefined) this.accounts.remove(queue.key, accountId, number, bytes);
    if (series !== undefined && this.isNewest(queue, series, number))
      this.#series.remove([queue.key, series]);
  }

  #open(key: string, { kind, target, channel }: QueueKey, cursor: number): TargetQueue {
    const progress = { durable: 0, cursor, failures: 0, missed: 0, unfinished: 0 };
    const queue = { key, kind, target, channel, count: 0, bytes: 0, ...progress };
    this.byKey.set(key, queue);
    this.#resize(queue, 0, QUEUE_BYTES);
    return queue;
  }

  // Updates the stored size from the stored figures, since those in memory may still include an undone write.
  #recordSize(queue: TargetQueue, count: number, bytes: number, added = 0): void {
    queue.unfinished++;
    this.#resize(queue, count, bytes);
    this.store.afterWrite((committed) => this.#finish(queue, committed, { count, bytes }, added));
    const { key, kind, target, channel } = queue;
    const before = this.#heads.get(key) ?? { count: 0, bytes: 0, last: 0 };
    const size = { count: before.count + count, bytes: before.bytes + bytes };
    if (size.count === 0) this.#heads.remove(key);
    else this.#heads.put(key, { kind, target, channel, ...size, last: Math.max(before.last, added) });
  }

  #finish(queue: TargetQueue, committed: boolean, change: Size, added: number): void {
    if (!committed) this.#resize(queue, -change.count, -change.bytes);
    if (--queue.unfinished === 0 && queue.count === 0) {
      this.byKey.delete(queue.key);
      this.#resize(queue, 0, -QUEUE_BYTES);
      queue.cursor = Infinity;
    } else if (committed && added > 0) {
      queue.durable = Math.max(queue.durable, added);
      this.onDurable(queue);
    }
  }

  #resize(queue: TargetQueue, count: number, bytes: number): void {
    for (const size of [queue, this.total]) {
      size.count += count;
      size.bytes += bytes;
    }
    this.budget.used.messages = this.total.bytes;
    this.kinds.set(queue.kind, (this.kinds.get(queue.kind) ?? 0) + bytes);
  }
}

/** About what it takes on the disk. */
export function sizeOf({ request, note }: OutboxMessage): number {
  return ENTRY_BYTES + encodeCbor([request, note ?? null]).length;
}

/** Whether its last attempt failed, other than by being postponed. */
export function isFailing({ failures, lastError }: TargetQueue): boolean {
  return failures > 0 && !(lastError instanceof Postponed);
}

function keyOf({ kind, target, channel }: QueueKey): string {
  const name = channel === undefined ? `${kind}\0${target}` : `${kind}\0${target}\0${channel}`;
  return createHash('sha256').update(name).digest('base64url').slice(0, 22);
}
