// The gateway's end of replication. In each session it compares, then sends what has changed until the session ends.
import type { Core } from '../../cse/core.js';
import type { CompletedRequest } from '../../cse/cse.js';
import type { Feature } from '../../cse/feature.js';
import type { UplinkSession } from '../../network/batching/uplink-sessions.js';
import { EventCategory } from '../../network/outbox/message.js';
import { messageOf } from '../../protocol/errors.js';
import { Status } from '../../protocol/status.js';
import type { FollowedHolder } from '../../store/backlog/backlog-records.js';
import type { CursorListener, Cursors } from '../../store/backlog/cursors.js';
import type { Gap, GapReason } from '../../store/backlog/gap-log.js';
import type { Resource } from '../../store/resource.js';
import { asString } from '../../util/value.js';
import type { AnnouncementAddresses } from './addresses.js';
import { type AnnouncedCopies, UPLINK } from './announced-copies.js';
import { announcedPathOf } from './announced-paths.js';
import { BatchKind } from './batch-kinds.js';
import { AnnouncementClient, type Registrar } from './client.js';
import { CopyComparison } from './comparison.js';
import { gapLabelsOf, lostSince } from './content.js';
import { CopySynchronizer } from './copy-synchronizer.js';
import { BatchedReadings } from './readings/batched-readings.js';
import { ReadingQueue } from './readings/reading-queue.js';
import { ReportSender } from './readings/report-sender.js';
import { StandardReadings } from './readings/standard-readings.js';
import { StandardRepair } from './readings/standard-repair.js';

type ReplicatorCore = Pick<
  Core,
  'store' | 'records' | 'tree' | 'typeRegistry' | 'backlog' | 'authorizer' | 'home' | 'logger'
>;

export interface ReplicationStatus {
  /** Readings, and deletions of readings. */
  readonly waiting: number;
  /** The other copies that are known to be behind. */
  readonly copiesWaiting: number;
  /** Of the readings that are kept for the uplink alone. */
  readonly heldBytes: number;
  /** Since the start. */
  readonly delivered: number;
  /** Since the store was made. */
  readonly lost: Partial<Record<GapReason, number>>;
  readonly isFailing: boolean;
  /** Until something goes through again. */
  readonly lastError: string | undefined;
}

interface Run {
  readonly isBatched: boolean;
  readonly queue: ReadingQueue;
  readonly synchronizer: CopySynchronizer;
  /** The IN-CSE has been told again of earlier deletions and gaps. */
  hasReported: boolean;
  /** Has the deletions and gaps looked at again. */
  wakeReports(): void;
}

export class Replicator implements Feature, CursorListener {
  #delivered = 0;
  #lastError: string | undefined;
  readonly #cursors: Cursors;
  /** Set once a session has compared. */
  #run: Run | undefined;
  #sessions = 0;
  #work = Promise.resolve();
  /** The first reading of each holder since the last session. None from there on can have been sent. */
  readonly #firstUnsent = new Map<number, number>();
  /** The holders that got a reading marked immediate while there was no session. */
  readonly #urgent = new Set<number>();
  readonly #unreportedGaps = new Set<number>();
  /** The boot of the IN-CSE that has had all deletions and gaps. Another may be a restored one. */
  #reportedTo: string | undefined;

  constructor(
    private readonly core: ReplicatorCore,
    private readonly copies: AnnouncedCopies,
    private readonly addresses: AnnouncementAddresses | undefined,
    private readonly registrar: Registrar,
  ) {
    this.#cursors = core.backlog.cursorsOf(UPLINK);
  }

  /** Until then, `status` may not know of all that the IN-CSE lacks. */
  get hasCompared(): boolean {
    return this.#run?.hasReported === true;
  }

  status(): ReplicationStatus {
    const { access, other } = this.copies.changed;
    const { deletedReadings } = this.copies;
    let waiting = deletedReadings.last - deletedReadings.confirmed;
    for (const [, cursor] of this.#cursors.all()) waiting += cursor.waiting;
    const lastError = this.#run?.synchronizer.lastError ?? this.#lastError;
    return {
      waiting,
      copiesWaiting: this.addresses
        ? access.size + other.size + (this.#run?.synchronizer.unfinished ?? 0)
        : 0,
      heldBytes: this.core.backlog.budget.used.readings,
      delivered: this.#delivered,
      lost: this.#cursors.gaps.totals(UPLINK),
      isFailing: this.#sessions === 0 || lastError !== undefined,
      lastError,
    };
  }

  /** Newest first. */
  gaps(most: number): Gap[] {
    return this.#cursors.gaps.latest(UPLINK, most);
  }

  /** Gives up all the readings that wait, as gaps, and gives their count. */
  async purge(): Promise<number> {
    let count = 0;
    for (const [{ serial }, { waiting }] of this.#cursors.all())
      if (waiting > 0) count += await this.core.store.write(() => this.#cursors.giveUp(serial, 'purged'));
    return count;
  }

  onSession(session: UplinkSession): void {
    const { addresses } = this;
    if (!addresses) return;
    this.#sessions++;
    this.#firstUnsent.clear();
    this.#work = this.#work.then(() => this.#replicate(session, addresses)).finally(() => this.#sessions--);
  }

  /** Call once the sessions have ended. */
  async close(): Promise<void> {
    await this.#work;
    const { store, backlog } = this.core;
    if (backlog.epochs.isUnsaved()) await store.write(() => backlog.epochs.save());
  }

  onReading(holder: FollowedHolder, position: number): void {
    this.#run?.queue.add(holder, position);
    if (this.#sessions === 0 && !this.#firstUnsent.has(holder.serial))
      this.#firstUnsent.set(holder.serial, position);
  }

  onGap(number: number): void {
    this.#unreportedGaps.add(number);
    const holder =
      this.#run?.isBatched === false && this.core.tree.byId(this.#cursors.gaps.get(UPLINK, number)?.id ?? '');
    const path = holder ? announcedPathOf(holder) : undefined;
    if (path !== undefined) this.copies.markChanged(path, 'other');
    this.wake();
  }

  /** A reading that is marked immediate takes its holder to the front. */
  onRequest({ primitive, response }: CompletedRequest): void {
    if (primitive.ec !== EventCategory.immediate || response.rsc !== Status.created) return;
    const serial = this.core.tree.find(asString(primitive.to) ?? '')?.serial;
    if (serial === undefined || !this.#cursors.get(serial)) return;
    if (this.#run) this.#run.queue.hurry(serial);
    else this.#urgent.add(serial);
  }

  mayHaveSent({ parent, position }: Resource): boolean {
    return position < (this.#firstUnsent.get(parent) ?? Infinity);
  }

  /** After a copy has been marked as changed, or a deletion noted. */
  wake(): void {
    this.#run?.synchronizer.wake();
    this.#run?.wakeReports();
  }

  /** After a holder's cursor has been set anew. */
  onCursorMoved(holder: Resource): void {
    this.#firstUnsent.delete(holder.serial);
    this.#run?.queue.reset(holder);
  }

  /** Never rejects. */
  async #replicate(session: UplinkSession, addresses: AnnouncementAddresses): Promise<void> {
    const { core, copies } = this;
    const { signal, window } = session;
    const cursors = this.#cursors;
    const batches = session.batches?.accepts(BatchKind.readings) ? session.batches : undefined;
    const labelsOf = (original: Resource): string[] => (batches ? [] : gapLabelsOf(cursors, original));
    const client = new AnnouncementClient(core, addresses, this.registrar, signal, labelsOf);
    const queue = new ReadingQueue(
      core,
      cursors,
      (path): number => synchronizer.limitOf(path),
      () => window.wake(),
    );
    const repair = batches ? undefined : new StandardRepair(core, copies, cursors, queue, client);
    const onError = (path: string, cause: string): void => this.#noteError(path, cause);
    const onDelivered = (count: number): void => {
      this.#delivered += count;
      this.#lastError = undefined;
    };
    const synchronizer = new CopySynchronizer(core, copies, client, session, {
      afterWrite: async (path, original, isNew) =>
        isNew ? this.#refill(path, queue) : repair?.check(path, original),
      onSynchronized: ({ serial }) => {
        this.#lastError = undefined;
        queue.resume(serial);
      },
      onError,
    });
    try {
      signal.throwIfAborted();
      if (batches) await new CopyComparison(core, copies, cursors, client, batches).run();
      else for (const { key } of copies.entries.entries()) copies.markChanged(key, 'other');
      const run: Run = (this.#run = {
        hasReported: false,
        isBatched: batches !== undefined,
        queue,
        synchronizer,
        wakeReports() {},
      });
      synchronizer.start();
      queue.load();
      for (const serial of this.#urgent) queue.hurry(serial);
      this.#urgent.clear();
      if (batches) {
        window.add(new BatchedReadings(core, cursors, queue, session, batches, onDelivered));
        const { boot } = batches.welcome;
        const reports = new ReportSender(
          core,
          cursors,
          copies.deletedReadings,
          this.#unreportedGaps,
          batches,
          boot !== this.#reportedTo,
        );
        await keepSending(run, session, () => reports.sendNext());
        if (run.hasReported) this.#reportedTo = boot;
      } else if (repair) {
        const onMissing = (path: string): void => synchronizer.replace(path);
        window.add(
          new StandardReadings(core, cursors, queue, session, client, { onDelivered, onMissing, onError }),
        );
        await keepSending(run, session, () => repair.sendNext());
      }
    } catch (error) {
      session.end(error);
    }
    this.#run = undefined;
    await synchronizer.finish();
  }

  /** A new copy gets all that its original still has. What an earlier one had beyond that is a gap. */
  async #refill(path: string, queue: ReadingQueue): Promise<void> {
    const seen = this.copies.originalOf(path);
    if (!seen || !this.#cursors.get(seen.serial)?.position) return;
    await this.core.store.write(() => {
      const holder = this.copies.originalOf(path);
      if (holder) this.#cursors.rewind(holder, 0, lostSince(holder, undefined));
    });
    queue.reset(seen);
  }

  #noteError(path: string, cause: string): void {
    if (cause !== this.#lastError)
      this.core.logger.warn({ copy: path, cause }, 'an announcement did not go through');
    this.#lastError = cause;
  }
}

/** Calls `sendNext` until it has nothing to send, and again each time the run is woken, until the session ends. */
async function keepSending(
  run: Run,
  session: UplinkSession,
  sendNext: () => Promise<boolean>,
): Promise<void> {
  session.signal.addEventListener('abort', () => run.wakeReports());
  for (let failures = 0; !session.signal.aborted;) {
    const woken = new Promise<void>((resolve) => (run.wakeReports = resolve));
    try {
      if (await sendNext()) continue;
      [failures, run.hasReported] = [0, true];
    } catch (error) {
      session.retryLater(messageOf(error), ++failures, () => run.wakeReports());
    }
    await woken;
  }
}
