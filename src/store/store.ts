import { statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf, OperatorError, RequestError } from '../protocol/errors.js';
import type { Logger } from '../protocol/logger.js';
import { Status } from '../protocol/status.js';
import { isCorruption } from './corruption.js';
import { CHECKPOINT_TABLE } from './journal/checkpoint-record.js';
import { Committer } from './journal/committer.js';
import { JOURNAL_FILE } from './journal/journal.js';
import { takeSnapshot } from './journal/replay.js';
import {
  type LmdbEnvironment,
  inspectEnvironment,
  isReadable,
  openEnvironment,
  withOpenError,
} from './lmdb-environment.js';
import { dataFileBytes, usedBytesOf } from './lmdb-files.js';
import { LayeredTables } from './overlay/layered-tables.js';
import { PendingChanges } from './overlay/pending-changes.js';
import { tableNamesOf } from './store-header.js';
import { type Key, Table } from './table.js';
import { cborCodec, type ValueCodec } from './value-codec.js';

type Listener = (committed: boolean) => void;

/** What a write has left until its end. */
export interface DeferredWork {
  flush(): void;
  /** The write is being undone. */
  discard(): void;
}

interface Write {
  /** Makes the change, and returns the way to pass on its result. */
  readonly run: () => () => void;
  readonly reject: (error: unknown) => void;
  readonly listeners: Listener[];
  outcome?: { readonly resolve: () => void } | { readonly error: unknown };
}

/** The tables of one data directory, and the transactions that change them. */
export class Store {
  /** Why the last write to the disk failed, until one succeeds. */
  failure: string | undefined;
  /** The first damage seen since the start. */
  damage: string | undefined;
  /** Called if the store can no longer be read either. Only a new process can open it again. */
  onFatalError: (error: OperatorError) => void = () => {};
  readonly #tables: LayeredTables;
  readonly #changes = new PendingChanges();
  /** An inspection has none, and nor has a store that is closed. */
  #committer: Committer | undefined;
  #closing: Promise<void> | undefined;
  #pending = 0;
  #draining: Promise<void> | undefined;
  readonly #waiting: Write[] = [];
  #batchId = 0;
  /** Set while a write's function runs. */
  #listeners: Listener[] | undefined;
  #deferred: DeferredWork[] = [];

  private constructor(
    private readonly environment: LmdbEnvironment,
    readonly directory: string,
    private readonly owner: string,
    private readonly logger?: Logger,
  ) {
    this.#tables = new LayeredTables(environment);
    this.#tables.context.onError = (error) => this.recordIfCorruption(error);
    this.#tables.context.onSlowReads = (table) => this.#committer?.start(table);
  }

  /** `owner` is the absolute CSE-ID. `logger` is told of a migration, and of damage. */
  static async open(directory: string, owner: string, logger?: Logger): Promise<Store> {
    const store = new Store(await openEnvironment(directory, owner, logger), directory, owner, logger);
    const onFailure = (error: unknown): void => void store.#toWriteError(error);
    return store.#loadOrClose(() => {
      store.#committer = new Committer(store.environment, store.#tables, directory, onFailure);
    });
  }

  /**
   * Opens it for reading, beside a gateway or without one, and shows one state until it is closed.
   * No gateway can start on it meanwhile, and one that runs reuses no page that this state needs.
   */
  static async inspect(directory: string, owner: string): Promise<Store> {
    const store = new Store(await inspectEnvironment(directory, owner), directory, owner);
    return store.#loadOrClose(() => takeSnapshot(store.environment.root, directory, store.#tables));
  }

  /** Call at start-up, not during a write. */
  table<K extends Key, V>(
    name: string,
    codec: ValueCodec<V> = cborCodec(),
    beforeUse?: () => void,
  ): Table<K, V> {
    const layers = this.#tables.open(name);
    const change = (key: string, stored: Buffer | null): void => {
      this.#currentListeners();
      if (stored) layers.requireReachable(key);
      if (stored || layers.get(key)) this.#changes.set(layers, key, stored);
    };
    return new Table(layers, codec, change, beforeUse);
  }

  get tableNames(): string[] {
    return tableNamesOf(this.environment.root).filter((name) => name !== CHECKPOINT_TABLE);
  }

  get pendingWrites(): number {
    return this.#pending;
  }

  /** The data file and the journal. */
  get fileBytes(): number {
    const journal = statSync(join(this.directory, JOURNAL_FILE), { throwIfNoEntry: false });
    return dataFileBytes(this.directory) + (journal?.size ?? 0);
  }

  /**
   * The bytes that the tables fill, and that they could fill. The file never shrinks, but reuses what is freed.
   * `estimated` is the size of the changes that await a checkpoint, whose part in `used` is not exact.
   */
  measureSpace(): { used: number; capacity: number; estimated: number } {
    let used = 0;
    for (const { database, growth } of this.#tables.all) used += usedBytesOf(database) + Math.round(growth);
    const { bavail, bsize, blocks } = statfsSync(this.directory);
    // Some file systems report no size at all.
    const onDisk = blocks === 0 ? Infinity : dataFileBytes(this.directory) + bavail * bsize;
    const capacity = Math.min(onDisk, this.environment.maxFileBytes);
    return { used, capacity, estimated: this.#tables.measure().bytes };
  }

  /**
   * Runs `change`, which must not wait, alone and all or nothing: a throw undoes it. Resolves once it is on
   * the disk. Writes that arrive together share one sync.
   */
  write<T>(change: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#listeners) throw new Error('a write was started inside another');
      this.#pending++;
      const write: Write = {
        listeners: [],
        reject,
        run: () => {
          const result = change();
          return () => resolve(result);
        },
      };
      this.#waiting.push(write);
      this.#draining ??= this.#drain();
    });
  }

  /** Inside a write: runs a part of it that a throw undoes, while what came before stands. */
  savepoint<T>(change: () => T): T {
    const listeners = this.#currentListeners();
    const earlier = listeners.length;
    for (const work of this.#deferred.splice(0)) work.flush();
    const kept = this.#changes.count;
    try {
      return change();
    } catch (error) {
      this.#changes.undoAfter(kept);
      for (const work of this.#deferred.splice(0)) work.discard();
      this.#batchId++;
      for (const undone of listeners.splice(earlier)) listeners.push(() => undone(false));
      throw error;
    }
  }

  /**
   * The same number for writes that run back to back in one commit, with none undone between them: what
   * one of them put still stands for the next. 0 outside a write.
   */
  get batchId(): number {
    return this.#listeners ? this.#batchId : 0;
  }

  /** Inside a write: calls `listener`, which must not throw, once that write is durable or undone. */
  afterWrite(listener: Listener): void {
    this.#currentListeners().push(listener);
  }

  /** Inside a write: has some of its work done when the rest is, still as part of it. */
  defer(work: DeferredWork): void {
    this.#currentListeners();
    this.#deferred.push(work);
  }

  /** Records an error if it shows that the store is corrupt. */
  recordIfCorruption(error: unknown): void {
    if (!isCorruption(error)) return;
    if (this.damage === undefined) this.logger?.error({ cause: messageOf(error) }, 'the store is damaged');
    this.damage ??= messageOf(error);
    // LMDB refuses all further use of a transaction that has met damage, and readers share one.
    this.environment.root.resetReadTxn();
  }

  /** Frees the reader slots of killed processes. While one is taken, no page is reused and the file grows. */
  dropDeadReaders(): void {
    this.environment.root.readerCheck();
  }

  /** Resolves once LMDB holds every write that is durable now. Otherwise that happens by size, and at the close. */
  async checkpoint(): Promise<void> {
    try {
      await this.#committer?.foldAll();
    } catch (error) {
      throw await this.#toWriteError(error);
    }
  }

  /** Like `checkpoint`, but does not wait, and does nothing while one is running. */
  startCheckpoint(): void {
    this.#committer?.start();
  }

  /** Copies an inspection's state into an existing, empty directory, as one data file. */
  async backup(directory: string): Promise<void> {
    const { copyTables } = await import('./overlay/copy-tables.js');
    const tables = this.#tables.all.filter(({ name }) => name !== CHECKPOINT_TABLE);
    await copyTables(tables, directory, this.owner, this.measureSpace().used);
  }

  /** Waits for the writes that have begun, and folds the journal into LMDB. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    await this.#draining;
    const committer = this.#committer;
    this.#committer = undefined;
    await committer?.close();
    this.#tables.context.transaction?.done();
    await this.environment.close();
  }

  #loadOrClose(load: () => void | Promise<void>): Promise<Store> {
    return withOpenError(this.directory, async () => {
      try {
        await load();
        return this;
      } catch (error) {
        await this.close();
        throw error;
      }
    });
  }

  async #drain(): Promise<void> {
    do {
      // The last commit's answers go out first, and the requests that have arrived join this one.
      await nextTurn();
      await this.#commit(this.#waiting.splice(0));
    } while (this.#waiting.length > 0);
    this.#draining = undefined;
  }

  async #commit(writes: Write[]): Promise<void> {
    try {
      if (!this.#committer) throw new Error('it is not open for writing');
      this.#batchId++;
      for (const write of writes) this.#run(write);
      if (this.#changes.count > 0) {
        await this.#committer.commit(this.#changes.list());
        this.failure = undefined;
      }
    } catch (error) {
      const cause = await this.#toWriteError(error);
      for (const write of writes) write.outcome = { error: cause };
    }
    this.#changes.clear();
    for (const { listeners, outcome = { error: undefined }, reject } of writes) {
      this.#pending--;
      for (const listener of listeners) listener('resolve' in outcome);
      if ('resolve' in outcome) outcome.resolve();
      else reject(outcome.error);
    }
  }

  #run(write: Write): void {
    const kept = this.#changes.count;
    this.#listeners = write.listeners;
    this.#tables.context.isWriting = true;
    try {
      const resolve = write.run();
      for (const work of this.#deferred) work.flush();
      write.outcome = { resolve };
    } catch (error) {
      this.#changes.undoAfter(kept);
      this.recordIfCorruption(error);
      for (const work of this.#deferred) work.discard();
      this.#batchId++;
      write.outcome = { error };
    } finally {
      this.#tables.context.isWriting = false;
      this.#listeners = undefined;
      this.#deferred = [];
    }
  }

  #currentListeners(): Listener[] {
    if (!this.#listeners) throw new Error('the store was changed outside a write');
    return this.#listeners;
  }

  async #toWriteError(error: unknown): Promise<unknown> {
    this.recordIfCorruption(error);
    if (isCorruption(error)) return error;
    const isFromLmdb = error instanceof Error && 'commitError' in error;
    // Left alone, this second promise would be an unhandled rejection.
    const cause = isFromLmdb
      ? await Promise.resolve(error.commitError).then(() => error.message, messageOf)
      : messageOf(error);
    this.failure = cause;
    if (!this.#closing && !isReadable(this.environment.root))
      this.onFatalError(new OperatorError(`the store in ${this.directory} failed (${cause}): start again`));
    return new RequestError(Status.internalError, `the store cannot be written: ${cause}`);
  }
}
