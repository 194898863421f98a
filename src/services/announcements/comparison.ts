// On connecting: finds out where a Postern IN-CSE differs from this gateway, however either was restored or wiped.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Core } from '../../cse/core.js';
import { readAs } from '../../network/batching/batch-format.js';
import type { BatchSender } from '../../network/batching/batch-sender.js';
import { unreachable } from '../../protocol/errors.js';
import type { Cursors } from '../../store/backlog/cursors.js';
import type { Marks } from '../../store/backlog/epoch-ranges.js';
import { EMPTY_STATS } from '../../store/instances.js';
import type { Resource } from '../../store/resource.js';
import type { Value } from '../../util/value.js';
import type { AnnouncedCopies } from './announced-copies.js';
import { BatchKind, BucketDigests, inventorySchema, type ListedCopy, MAX_BUCKETS } from './batch-kinds.js';
import type { AnnouncementClient } from './client.js';
import { lostSince } from './content.js';
import { sendInChunks } from './send-in-chunks.js';

const COPIES_PER_BUCKET = 8;
const COPIES_PER_TURN = 64;

export class CopyComparison {
  constructor(
    private readonly core: Pick<Core, 'store' | 'records'>,
    private readonly copies: AnnouncedCopies,
    private readonly cursors: Cursors,
    private readonly client: AnnouncementClient,
    private readonly batches: BatchSender,
  ) {}

  /** Marks the copies that differ, and moves back the cursors of those that lack readings. One round trip if none does. */
  async run(): Promise<void> {
    const paths = [...this.copies.entries.entries()].map(({ key }) => key);
    const most = Math.min(MAX_BUCKETS, Math.floor(this.batches.welcome.payloadBytes / 32));
    const buckets = new BucketDigests(Math.min(most, 1 + Math.floor(paths.length / COPIES_PER_BUCKET)));
    const digests = new Map<string, number>();
    for (const [index, path] of paths.entries()) {
      if (index % COPIES_PER_TURN === COPIES_PER_TURN - 1) await nextTurn();
      const original = this.copies.originalOf(path);
      if (!original || this.copies.entries.get(path)?.obsolete) this.copies.markChanged(path, 'access');
      else {
        const digest = this.client.digestOf(original);
        digests.set(path, digest);
        buckets.add(path, digest, this.#marksOf(original));
      }
    }
    const { differing, listed } = await this.#ask(buckets.digests);
    for (const [path, digest] of digests) {
      const there = listed.get(path);
      if (!differing.has(buckets.bucketOf(path))) continue;
      if (there?.[1] !== digest) this.copies.markChanged(path, there ? 'access' : 'other');
      if (there) await this.#align(there);
    }
    await this.#prune([...listed.keys()].filter((path) => !this.copies.entries.get(path)));
  }

  /** What the IN-CSE should have, as far as this gateway knows. */
  #marksOf({ serial }: Resource): Marks {
    const delivered = this.cursors.get(serial)?.delivered ?? 0;
    return delivered === 0 ? [] : [[this.cursors.ranges.at(serial, delivered).epoch, delivered]];
  }

  async #ask(digests: number[]): Promise<{ differing: Set<number>; listed: Map<string, ListedCopy> }> {
    const [differing, listed] = [new Set<number>(), new Map<string, ListedCopy>()];
    for (let after = '', hasMore = true; hasMore;) {
      const answer = await this.batches.send(BatchKind.compare, [digests, after], 0);
      const [buckets, page, more] = readAs(inventorySchema, answer, 'the list of copies');
      for (const bucket of buckets) differing.add(bucket);
      for (const copy of page) listed.set(copy[0], copy);
      const last = page.at(-1)?.[0] ?? '';
      if (more && last <= after) throw unreachable('the list of copies does not go on');
      [after, hasMore] = [last, more];
    }
    return { differing, listed };
  }

  async #align([path, , marks, lastTime]: ListedCopy): Promise<void> {
    const { store, records } = this.core;
    const highest = Math.max(0, ...marks.map(([, position]) => position));
    const covered = ({ serial }: Resource): number => this.cursors.ranges.lastCovered(serial, marks);
    const lacks = (holder: Resource): boolean =>
      covered(holder) < (this.cursors.get(holder.serial)?.delivered ?? 0);
    const isAhead = ({ tally }: Resource): boolean => highest > (tally?.last ?? 0);
    const seen = this.copies.originalOf(path);
    if (!seen || !this.cursors.get(seen.serial) || !(lacks(seen) || isAhead(seen))) return;
    await store.write(() => {
      const holder = this.copies.originalOf(path);
      if (!holder) return;
      if (lacks(holder))
        this.cursors.rewind(holder, covered(holder), lostSince(holder, lastTime || undefined));
      // This store is from a backup. New readings skip the IDs that it has given out since.
      if (isAhead(holder))
        records.save({ ...holder, tally: { ...(holder.tally ?? EMPTY_STATS), last: highest } }, holder);
    });
  }

  /** Deepest first, so that the IN-CSE can tell which copies have nothing left below them. */
  async #prune(paths: string[]): Promise<void> {
    if (paths.length === 0) return;
    const deleted = new Set([...this.copies.deletedCopies.history()].map(({ value }) => value));
    const items = paths
      .sort((first, second) => second.length - first.length)
      .map((path): Value => [path, deleted.has(path)]);
    await sendInChunks(this.batches, BatchKind.prune, items);
  }
}
