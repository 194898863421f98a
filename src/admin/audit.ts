import type { Core } from '../cse/core.js';
import type { CompletedRequest } from '../cse/cse.js';
import { messageOf } from '../protocol/errors.js';
import { causeOf } from '../protocol/primitive.js';
import type { Change } from '../resources/resource-writer.js';
import { entryFor } from './audit-changes.js';
import { AuditPartitions, type Partition } from './audit-partitions.js';
import { permitFor } from './audit-permits.js';
import type { AuditEntry } from './command-schemas.js';
import { clipped, requestOf } from './request-outcomes.js';

/** Requests cost at most one write in this time, of at most `BATCH_SIZES` entries and one for the rest. */
export const FLUSH_MS = 5 * 60_000;
export const BATCH_SIZES = { refusals: 50, adminReads: 20, adminWrites: 100 } as const;

type RequestPartition = keyof typeof BATCH_SIZES;
type Run = { readonly entry: AuditEntry; count: number; last: number };

const REQUEST_PARTITIONS = ['refusals', 'adminReads', 'adminWrites'] as const;
const CHANGE_PARTITIONS = [
  'operator',
  'proved',
  'unproved',
  'gateway',
  'provedPermits',
  'unprovedPermits',
] as const;
const REST = '';

/** Records a change to access, or a write under the audit label, in that change's own commit, and requests in rare batches. */
export class AuditLog {
  readonly #partitions: AuditPartitions;
  #batch = emptyBatch();
  #flushing: Promise<void> = Promise.resolve();

  constructor(private readonly core: Pick<Core, 'settings' | 'logger' | 'store' | 'clock' | 'tree'>) {
    this.#partitions = new AuditPartitions(core.store);
  }

  onChange(change: Change): void {
    if (change.kind === 'created' && change.author.imported) return;
    const found = entryFor(change, this.core.tree);
    if (found) this.#partitions.add(found[0], { ...found[1], time: this.#time() });
    const permit = permitFor(change, this.core.tree);
    if (permit) this.#partitions.add(permit.partition, { ...permit.entry, time: this.#time() }, permit.share);
  }

  /** For a refusal, or a request of the admin's. Equal ones become one entry. */
  countRequest(outcome: CompletedRequest, refused: boolean): void {
    const request = requestOf(outcome);
    const { from, operation, target, address } = request;
    const reads = operation === 'retrieve' || operation === 'discover';
    const partition = refused ? 'refusals' : reads ? 'adminReads' : 'adminWrites';
    const runs = this.#batch[partition];
    const status = outcome.response.rsc;
    const wanted = `${status} ${operation} ${address} ${from.length} ${from}${target}`;
    const key = runs.has(wanted) || hasRoom(runs, partition, from) ? wanted : REST;
    const now = this.core.clock.now();
    const run = runs.get(key);
    if (run) {
      run.count++;
      run.last = now;
      return;
    }
    const cause = causeOf(outcome.response);
    const facts =
      key === REST
        ? { from: '*', operation: '*', target: '*', detail: 'too many to list' }
        : { ...request, status, detail: cause && clipped(cause) };
    const entry: AuditEntry = { kind: refused ? 'refusal' : 'admin', time: this.#time(), ...facts };
    runs.set(key, { entry, count: 1, last: now });
  }

  /** For what the operator does outside the tree, or `by` another. That is done by now, so a failure here is only logged. */
  note(
    kind: AuditEntry['kind'],
    operation: string,
    target: string,
    by?: Pick<AuditEntry, 'from' | 'via' | 'address'>,
  ): Promise<void> {
    const from = this.core.settings.admin.originator;
    const entry = {
      kind,
      time: this.#time(),
      from,
      operation,
      target: clipped(target),
      via: 'control',
      ...by,
    };
    return this.#write(() => this.#partitions.add('operator', entry));
  }

  flush(): Promise<void> {
    const due = REQUEST_PARTITIONS.flatMap((partition) =>
      this.#waiting(partition).map((entry) => ({ partition, entry })),
    );
    if (due.length === 0) return this.#flushing;
    this.#batch = emptyBatch();
    return (this.#flushing = this.#write(() => {
      for (const { partition, entry } of due) this.#partitions.add(partition, entry);
    }));
  }

  /** The last `limit` entries that are `wanted`, oldest first, with those that are not yet on the disk. */
  async read(limit: number, wanted: (entry: AuditEntry) => boolean): Promise<AuditEntry[]> {
    await this.#flushing;
    const stored = (partition: Partition): AuditEntry[] => {
      const found = [];
      for (const entry of this.#partitions.newestFirst(partition))
        if (wanted(entry) && found.push(entry) === limit) break;
      return found.reverse();
    };
    const lastOf = (entry: AuditEntry): number => Date.parse(entry.until ?? entry.time);
    return [
      ...[...CHANGE_PARTITIONS, ...REQUEST_PARTITIONS].flatMap(stored),
      ...REQUEST_PARTITIONS.flatMap((partition) => this.#waiting(partition)).filter(wanted),
    ]
      .sort((first, second) => lastOf(first) - lastOf(second))
      .slice(-limit);
  }

  #waiting(partition: RequestPartition): AuditEntry[] {
    return [...this.#batch[partition].values()].map(({ entry, count, last }) =>
      count === 1 ? entry : { ...entry, count, until: new Date(last).toISOString() },
    );
  }

  #write(change: () => void): Promise<void> {
    return this.core.store
      .write(change)
      .catch((error: unknown) =>
        this.core.logger.error({ cause: messageOf(error) }, 'audit entries were lost'),
      );
  }

  #time(): string {
    return new Date(this.core.clock.now()).toISOString();
  }
}

/** The last fifth of a batch of refusals is kept for originators that have no entry in it yet. */
function hasRoom(runs: ReadonlyMap<string, Run>, partition: RequestPartition, from: string): boolean {
  const size = BATCH_SIZES[partition];
  const listed = runs.size - Number(runs.has(REST));
  if (listed >= size) return false;
  if (partition !== 'refusals' || listed < size * 0.8) return true;
  return ![...runs.values()].some(({ entry }) => entry.from === from);
}

function emptyBatch(): Record<RequestPartition, Map<string, Run>> {
  return { refusals: new Map(), adminReads: new Map(), adminWrites: new Map() };
}
