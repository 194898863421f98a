// The gateway's end of replication. It gives each session a run, and keeps what must outlast one.
import type { CompletedRequest } from '../../cse/cse.js';
import type { Feature } from '../../cse/feature.js';
import type { UplinkSession } from '../../network/batching/uplink-sessions.js';
import { EventCategory } from '../../network/outbox/message.js';
import { Status } from '../../protocol/status.js';
import type { FollowedHolder } from '../../store/backlog/backlog-records.js';
import type { CursorListener, Cursors } from '../../store/backlog/cursors.js';
import { type Gap, type GapReason, KEPT_GAPS } from '../../store/backlog/gap-log.js';
import type { Resource } from '../../store/resource.js';
import { asString } from '../../util/value.js';
import type { AnnouncementAddresses } from './addresses.js';
import { type AnnouncedCopies, UPLINK } from './announced-copies.js';
import { announcedPathOf } from './announced-paths.js';
import type { Registrar } from './client.js';
import type { ReportState } from './readings/report-sender.js';
import { type ReplicationCore, ReplicationRun } from './replication-run.js';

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

export class Replicator implements Feature, CursorListener {
  #delivered = 0;
  #lastError: string | undefined;
  readonly #cursors: Cursors;
  /** Set once a session has compared. */
  #run: ReplicationRun | undefined;
  #sessions = 0;
  #work = Promise.resolve();
  /** The first reading of each holder since the last session. None from there on can have been sent. */
  readonly #firstUnsent = new Map<number, number>();
  /** The holders that got a reading marked immediate while there was no session. */
  readonly #urgent = new Set<number>();
  readonly #reportState: ReportState = { unreportedGaps: new Set() };

  constructor(
    private readonly core: ReplicationCore,
    private readonly copies: AnnouncedCopies,
    private readonly addresses: AnnouncementAddresses | undefined,
    private readonly registrar: Registrar,
  ) {
    this.#cursors = core.backlog.cursorsOf(UPLINK);
  }

  /** Whether this session has compared and reported. Until then, `status` may not know all that the IN-CSE lacks. */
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
    const { unreportedGaps } = this.#reportState;
    unreportedGaps.add(number);
    // The log has dropped that one. Without a Postern to report to, nothing else would shrink the set.
    unreportedGaps.delete(number - KEPT_GAPS);
    if (this.#run && !this.#run.batches) {
      // Such an IN-CSE learns of gaps from the labels of the holder's copy.
      const path = announcedPathOf(this.core.tree.byId(this.#cursors.gaps.get(UPLINK, number)?.id ?? ''));
      if (path !== undefined) this.copies.markChanged(path, 'other');
    }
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

  /** False only for a reading that was taken since the last session, whose deletion the IN-CSE need not hear of. */
  mayHaveSent({ parent, position }: Resource): boolean {
    return position < (this.#firstUnsent.get(parent) ?? Infinity);
  }

  wake(): void {
    this.#run?.wake();
  }

  /** After a holder's cursor has been set anew. */
  onCursorMoved(holder: Resource): void {
    this.#firstUnsent.delete(holder.serial);
    if (!this.#cursors.get(holder.serial)) this.#urgent.delete(holder.serial);
    this.#run?.queue.reset(holder);
  }

  /** Never rejects. */
  async #replicate(session: UplinkSession, addresses: AnnouncementAddresses): Promise<void> {
    const { copies, registrar } = this;
    const run = new ReplicationRun(
      this.core,
      {
        copies,
        addresses,
        registrar,
        reportState: this.#reportState,
        onDelivered: (count) => {
          this.#delivered += count;
          this.#lastError = undefined;
        },
        onError: (path, cause) => this.#noteError(path, cause),
      },
      session,
    );
    try {
      session.signal.throwIfAborted();
      await run.compare();
      const sending = (this.#run = run).send();
      for (const serial of this.#urgent) run.queue.hurry(serial);
      this.#urgent.clear();
      await sending;
    } catch (error) {
      session.end(error);
    }
    this.#run = undefined;
    await run.synchronizer.finish();
  }

  #noteError(path: string, cause: string): void {
    if (cause !== this.#lastError)
      this.core.logger.warn({ copy: path, cause }, 'an announcement did not go through');
    this.#lastError = cause;
  }
}
