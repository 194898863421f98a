// Writes readings to PostgreSQL. A cursor moves only after the commit, and the table's keys skip what comes twice.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { PostgresqlSettings } from '../../config/postgresql.js';
import { readCertificate } from '../../config/tls-files.js';
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import { messageOf } from '../../protocol/errors.js';
import type { Change, ChangeListener } from '../../resources/resource-writer.js';
import type { FollowedHolder } from '../../store/backlog/backlog-records.js';
import type { CursorListener, Cursors } from '../../store/backlog/cursors.js';
import type { Gap, GapReason } from '../../store/backlog/gap-log.js';
import { backoffMs, RECONNECT } from '../../util/backoff.js';
import { DatabaseConnection } from './connection.js';
import { FollowedHolders, type RowBatch } from './followed-holders.js';
import { SINK } from './open-sink.js';
import { RecentWindow } from './recent-window.js';

/** How long readings gather before a batch, unless a backlog is being written. */
const GATHER_MS = 250;

export type SinkCore = Pick<
  Core,
  | 'store'
  | 'tree'
  | 'records'
  | 'typeRegistry'
  | 'writer'
  | 'backlog'
  | 'clock'
  | 'home'
  | 'settings'
  | 'logger'
>;

export interface SinkStatus {
  readonly url: string;
  readonly table: string;
  readonly state: 'connecting' | 'up' | 'down';
  readonly backlog: number;
  /** Since the start, with those that the table already had. */
  readonly written: number;
  /** Since the sink was switched on. */
  readonly lost: Partial<Record<GapReason, number>>;
  /** It stays after a recovery. */
  readonly lastError: { readonly cause: string; readonly time: string } | undefined;
}

export class PostgresqlSink implements Feature, ChangeListener, CursorListener {
  state: SinkStatus['state'] = 'connecting';
  readonly cursors: Cursors;
  readonly window: RecentWindow | undefined;
  readonly #holders: FollowedHolders;
  readonly #ca: string | undefined;
  readonly #stop = new AbortController();
  #connection: DatabaseConnection | undefined;
  #running: Promise<void> | undefined;
  #wake = (): void => {};
  #written = 0;
  #failures = 0;
  #lastError: SinkStatus['lastError'];
  #hasLoggedLoss = false;

  /** Reads the PEM file, so that a wrong one stops the start. */
  constructor(
    private readonly core: SinkCore,
    private readonly settings: PostgresqlSettings,
  ) {
    const { ca, containers, keepSeconds, keepReadings } = settings;
    this.#ca = ca && readCertificate('postgresql.ca', ca);
    this.cursors = core.backlog.cursorsOf(SINK);
    this.#holders = new FollowedHolders(core, this.cursors, containers, (serial) => this.#markDue(serial));
    this.window = (keepSeconds ?? keepReadings) === undefined ? undefined : new RecentWindow(core, settings);
  }

  /** Call before the first request. */
  async prepare(): Promise<void> {
    await this.#holders.prepare();
    if (this.window) for (const [{ serial }] of this.cursors.all()) this.window.watch(serial);
  }

  start(): void {
    this.#running = this.#run();
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.#connection?.close();
    this.#wake();
    await this.#running;
  }

  status(): SinkStatus {
    const { url, table } = this.settings;
    let backlog = 0;
    for (const serial of this.#holders.due) backlog += this.cursors.get(serial)?.waiting ?? 0;
    const lost = this.cursors.gaps.totals(SINK);
    return {
      url,
      table,
      state: this.state,
      backlog,
      written: this.#written,
      lost,
      lastError: this.#lastError,
    };
  }

  /** Newest first. */
  gaps(most: number): Gap[] {
    return this.cursors.gaps.latest(SINK, most);
  }

  onChange(change: Change): void {
    this.#holders.onChange(change);
  }

  onReading({ serial }: FollowedHolder): void {
    this.#markDue(serial);
  }

  /** Logs the first loss, and the first after each batch that went through. */
  onGap(number: number): void {
    if (!this.#hasLoggedLoss) {
      const { path, reason } = this.cursors.gaps.get(SINK, number) ?? {};
      this.core.logger.warn({ container: path, reason }, 'readings are lost for PostgreSQL');
    }
    this.#hasLoggedLoss = true;
  }

  #markDue(serial: number): void {
    this.#holders.due.add(serial);
    this.window?.watch(serial);
    this.#wake();
  }

  /** Never rejects. */
  async #run(): Promise<void> {
    while (!this.#stop.signal.aborted) {
      try {
        this.#connection = new DatabaseConnection(this.settings, this.#ca, () => this.#wake());
        await this.#connection.open();
        await this.#serve(this.#connection);
      } catch (error) {
        if (!this.#stop.signal.aborted) this.#noteFailure(causeOf(error));
      }
      this.#connection?.close();
      await this.#pause(backoffMs(++this.#failures, RECONNECT));
    }
  }

  /** The sink counts as up once a batch has gone through, or none waits. */
  async #serve(connection: DatabaseConnection): Promise<void> {
    while (!this.#stop.signal.aborted) {
      if (connection.failure) throw connection.failure;
      if (this.#holders.due.size === 0) {
        this.#noteSuccess();
        await new Promise<void>((resolve) => (this.#wake = resolve));
        await this.#pause(GATHER_MS);
        continue;
      }
      const began = performance.now();
      const hasMore = await this.#writeBatches(connection);
      if (!hasMore && this.#holders.due.size > 0) await this.#pause(began + GATHER_MS - performance.now());
    }
  }

  /** With a backlog, it reads the next batch while the server works on one. True if the last left some behind. */
  async #writeBatches(connection: DatabaseConnection): Promise<boolean> {
    for (let batch = this.#holders.nextBatch(); ;) {
      const current = batch;
      const [, next] = await Promise.all([
        this.#write(connection, current),
        current.hasMore ? nextTurn().then(() => this.#holders.nextBatch(current)) : undefined,
      ]);
      if (!next?.slices.length || this.#stop.signal.aborted) return current.hasMore;
      batch = next;
    }
  }

  async #write({ table }: DatabaseConnection, batch: RowBatch): Promise<void> {
    if (batch.rows.length > 0) await table.write(batch.rows);
    await this.#holders.confirm(batch);
    this.#written += batch.rows.length;
    this.#noteSuccess();
  }

  #noteSuccess(): void {
    if (this.state !== 'up') this.core.logger.info({ url: this.settings.url }, 'writing to PostgreSQL');
    [this.state, this.#failures, this.#hasLoggedLoss] = ['up', 0, false];
  }

  /** Logs once for each cause, not once for each attempt. */
  #noteFailure(cause: string): void {
    const { logger, clock } = this.core;
    if (this.state !== 'down' || cause !== this.#lastError?.cause)
      logger.warn({ url: this.settings.url, cause }, 'cannot write to PostgreSQL; retrying');
    this.state = 'down';
    this.#lastError = { cause, time: new Date(clock.now()).toISOString() };
  }

  async #pause(milliseconds: number): Promise<void> {
    if (milliseconds > 0)
      await sleep(milliseconds, undefined, { signal: this.#stop.signal }).catch(() => undefined);
  }
}

/** A host with several addresses fails with a list of errors, and no message of its own. */
function causeOf(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}
