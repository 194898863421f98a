// Replication during one session: compare, then send what has changed until the session ends.
import type { Core } from '../../cse/core.js';
import type { BatchSender } from '../../network/batching/batch-sender.js';
import type { UplinkSession } from '../../network/batching/uplink-sessions.js';
import type { Cursors } from '../../store/backlog/cursors.js';
import type { Resource } from '../../store/resource.js';
import type { AnnouncementAddresses } from './addresses.js';
import { type AnnouncedCopies, UPLINK } from './announced-copies.js';
import { BatchKind } from './batch-kinds.js';
import { AnnouncementClient, type Registrar } from './client.js';
import { CopyComparison } from './comparison.js';
import { gapLabelsOf, lostSince } from './content.js';
import { CopySynchronizer } from './copy-synchronizer.js';
import { BatchedReadings } from './readings/batched-readings.js';
import { ReadingQueue } from './readings/reading-queue.js';
import { type ReportState, ReportSender } from './readings/report-sender.js';
import { StandardReadings } from './readings/standard-readings.js';
import { StandardRepair } from './readings/standard-repair.js';

export type ReplicationCore = Pick<
  Core,
  'store' | 'records' | 'tree' | 'typeRegistry' | 'backlog' | 'authorizer' | 'home' | 'logger'
>;

/** What outlasts a session. */
export interface RunParts {
  readonly copies: AnnouncedCopies;
  readonly addresses: AnnouncementAddresses;
  readonly registrar: Registrar;
  readonly reportState: ReportState;
  /** Something has gone through, with this many readings. */
  readonly onDelivered: (count: number) => void;
  readonly onError: (path: string, cause: string) => void;
}

export class ReplicationRun {
  readonly queue: ReadingQueue;
  readonly synchronizer: CopySynchronizer;
  /** Undefined towards a CSE that takes only standard requests. */
  readonly batches: BatchSender | undefined;
  /** The IN-CSE has been told again of earlier deletions and gaps. */
  hasReported = false;
  readonly #cursors: Cursors;
  readonly #client: AnnouncementClient;
  readonly #repair: StandardRepair;
  #batched: BatchedReadings | undefined;
  #wakeReports = (): void => {};

  constructor(
    private readonly core: ReplicationCore,
    private readonly parts: RunParts,
    private readonly session: UplinkSession,
  ) {
    const { copies, addresses, registrar, onError, onDelivered } = parts;
    const cursors = (this.#cursors = core.backlog.cursorsOf(UPLINK));
    this.batches = session.batches?.accepts(BatchKind.readings) ? session.batches : undefined;
    const labelsOf = (original: Resource): string[] => (this.batches ? [] : gapLabelsOf(cursors, original));
    const inFlight = async ({ serial }: Resource): Promise<unknown> =>
      this.#batched?.answered ?? this.queue.flowOf(serial)?.busy;
    this.#client = new AnnouncementClient(core, addresses, registrar, session.signal, labelsOf, inFlight);
    const limitOf = (path: string): number => this.synchronizer.limitOf(path);
    this.queue = new ReadingQueue(core, cursors, limitOf, () => session.window.wake());
    this.#repair = new StandardRepair(core, copies, cursors, this.queue, this.#client);
    this.synchronizer = new CopySynchronizer(core, copies, this.#client, session, {
      beforeCreate: (path, original) => this.#rewind(path, original),
      afterUpdate: async (path, original) => {
        if (!this.batches) await this.#repair.check(path, original);
      },
      onSynchronized: ({ serial }) => {
        onDelivered(0);
        this.queue.resume(serial);
      },
      onError,
    });
  }

  /** Marks the copies that may differ. Only a Postern can tell which those are. */
  async compare(): Promise<void> {
    const { copies } = this.parts;
    if (this.batches)
      await new CopyComparison(this.core, copies, this.#cursors, this.#client, this.batches).run();
    else for (const { key } of copies.entries.entries()) copies.markChanged(key, 'other');
  }

  /** Resolves when the session has ended. `queue` is loaded by the time that it returns its promise. */
  async send(): Promise<void> {
    const { core, session, queue, batches } = this;
    const { copies, reportState, onDelivered, onError } = this.parts;
    this.synchronizer.start();
    queue.load();
    if (!batches) {
      const hooks = { onDelivered, onError, onMissing: (path: string) => this.synchronizer.replace(path) };
      session.window.add(new StandardReadings(core, this.#cursors, queue, session, this.#client, hooks));
      return this.#keepReporting(this.#repair);
    }
    const reports = new ReportSender(core, this.#cursors, copies.deletedReadings, reportState, batches);
    // First, so that no backup of the IN-CSE has the readings after a gap without the gap.
    await reports.sendGaps();
    this.#batched = new BatchedReadings(core, this.#cursors, queue, session, batches, onDelivered);
    session.window.add(this.#batched);
    await this.#keepReporting(reports);
  }

  /** After a copy has been marked as changed, or a deletion or a gap noted. */
  wake(): void {
    this.synchronizer.wake();
    this.#wakeReports();
  }

  /** A new copy gets all that its original still has. What an earlier one had beyond that is a gap. */
  async #rewind(path: string, original: Resource): Promise<void> {
    if (!this.#cursors.get(original.serial)?.position) return;
    await this.core.store.write(() => {
      const holder = this.parts.copies.originalOf(path);
      if (holder) this.#cursors.rewind(holder, 0, lostSince(holder, undefined));
    });
    this.queue.reset(original);
  }

  /** Sends until there is nothing to send, and again each time that it is woken. */
  async #keepReporting(reports: { sendNext(): Promise<boolean> }): Promise<void> {
    const { session } = this;
    session.signal.addEventListener('abort', () => this.#wakeReports());
    for (let failures = 0; !session.signal.aborted;) {
      const woken = new Promise<void>((resolve) => (this.#wakeReports = resolve));
      try {
        if (await reports.sendNext()) continue;
        [failures, this.hasReported] = [0, true];
      } catch (error) {
        session.retryLater(error, ++failures, () => this.#wakeReports());
      }
      await woken;
    }
  }
}
