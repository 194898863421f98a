import { statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database, RootDatabase } from 'lmdb';
import * as v from 'valibot';
import { messageOf, OperatorError, RequestError } from '../protocol/errors.js';
import { Status } from '../protocol/status.js';
import { Corruption, DATA_FILE, isCorruption } from './corruption.js';
import {
  type LmdbEnvironment,
  HEADER,
  inspectEnvironment,
  isReadable,
  openEnvironment,
} from './lmdb-environment.js';
import { type Key, Table } from './table.js';
import { cborCodec, type ValueCodec } from './value-codec.js';

const tableStats = v.object({
  pageSize: v.number(),
  treeBranchPageCount: v.number(),
  treeLeafPageCount: v.number(),
  overflowPages: v.number(),
});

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
  readonly #root: RootDatabase;
  readonly #databases = new Map<string, Pick<Database, 'getStats'>>();
  #pending = 0;
  #draining: Promise<void> | undefined;
  #waiting: Write[] = [];
  #batchId = 0;
  /** Set while a write's function runs. */
  #listeners: Listener[] | undefined;
  #changed = false;
  #deferred: DeferredWork[] = [];

  private constructor(
    private readonly environment: LmdbEnvironment,
    readonly directory: string,
  ) {
    this.#root = environment.root;
  }

  /** `owner` is the absolute CSE-ID. */
  static async open(directory: string, owner: string): Promise<Store> {
    return new Store(await openEnvironment(directory, owner), directory);
  }

  /**
   * Opens it for reading, beside a gateway or without one. Code that does not wait sees one state throughout.
   * No gateway can start on it meanwhile, and one that runs reuses no page that this state needs.
   */
  static async inspect(directory: string, owner: string): Promise<Store> {
    return new Store(await inspectEnvironment(directory, owner), directory);
  }

  /** Call at start-up, not during a write. */
  table<K extends Key, V>(
    name: string,
    codec: ValueCodec<V> = cborCodec(),
    beforeUse?: () => void,
  ): Table<K, V> {
    const database: Database<Buffer, K> | undefined = this.environment.withLock(() =>
      this.#root.openDB<Buffer, K>({ name, encoding: 'binary' }),
    );
    // Only an inspection cannot make a table.
    if (!database) throw new Corruption(`it has no table ${name}`);
    this.#databases.set(name, database);
    return new Table(
      name,
      codec,
      database,
      () => {
        this.#currentListeners();
        this.#changed = true;
      },
      beforeUse,
    );
  }

  get tableNames(): string[] {
    return [...this.#root.getKeys()].map(String).filter((name) => name !== HEADER);
  }

  get pendingWrites(): number {
    return this.#pending;
  }

  get fileBytes(): number {
    return statSync(join(this.directory, DATA_FILE)).size;
  }

  /** The bytes that the tables fill, and that they could fill. The file never shrinks, but reuses what is freed. */
  measureSpace(): { used: number; capacity: number } {
    let used = 0;
    for (const database of this.#databases.values()) {
      const stats = v.parse(tableStats, database.getStats());
      used += (stats.treeBranchPageCount + stats.treeLeafPageCount + stats.overflowPages) * stats.pageSize;
    }
    const { bavail, bsize, blocks } = statfsSync(this.directory);
    // Some file systems report no size at all.
    return { used, capacity: blocks === 0 ? Infinity : this.fileBytes + bavail * bsize };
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
    try {
      return this.#root.transactionSync(change);
    } catch (error) {
      for (const work of this.#deferred.splice(0)) work.discard();
      this.#batchId++;
      for (const undone of listeners.splice(earlier)) listeners.push(() => undone(false));
      throw error;
    }
  }

  /**
   * The same number for writes that run back to back in one transaction, with none undone between them: what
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
    this.damage ??= messageOf(error);
    // LMDB refuses all further use of a transaction that has met damage, and readers share one.
    this.#root.resetReadTxn();
  }

  /** Frees the reader slots of killed processes. While one is taken, no page is reused and the file grows. */
  dropDeadReaders(): void {
    this.#root.readerCheck();
  }

  /** Copies a consistent state into an existing, empty directory. */
  backup(directory: string): Promise<void> {
    return this.#root.backup(directory, true);
  }

  /** Waits for the writes that have begun. */
  async close(): Promise<void> {
    await this.#draining;
    await this.environment.close();
  }

  async #drain(): Promise<void> {
    do {
      await this.#commit(this.#waiting);
      // This pause also lets another process open the store.
      await nextTurn();
    } while (this.#waiting.length > 0);
    this.#draining = undefined;
  }

  /** `writes` keeps growing until the transaction begins. */
  async #commit(writes: Write[]): Promise<void> {
    const stopWaiting = (): void => {
      if (this.#waiting === writes) this.#waiting = [];
    };
    try {
      const runAll = (): boolean => {
        stopWaiting();
        this.#batchId++;
        return writes.filter((write) => this.#run(write)).length > 0;
      };
      const changed = await this.environment.withLock(() => this.#root.transaction(runAll));
      if (changed) this.failure = undefined;
    } catch (error) {
      stopWaiting();
      const cause = await this.#toWriteError(error);
      for (const write of writes) write.outcome = { error: cause };
    }
    for (const { listeners, outcome = { error: undefined }, reject } of writes) {
      this.#pending--;
      for (const listener of listeners) listener('resolve' in outcome);
      if ('resolve' in outcome) outcome.resolve();
      else reject(outcome.error);
    }
  }

  /** Runs one write, and returns whether it changed anything. */
  #run(write: Write): boolean {
    this.#listeners = write.listeners;
    this.#changed = false;
    try {
      // A child transaction, which a throw undoes. Inside another it runs at once.
      const resolve = this.#root.transactionSync(() => {
        const result = write.run();
        for (const work of this.#deferred) work.flush();
        return result;
      });
      write.outcome = { resolve };
      return this.#changed;
    } catch (error) {
      this.recordIfCorruption(error);
      for (const work of this.#deferred) work.discard();
      this.#batchId++;
      write.outcome = { error };
      return false;
    } finally {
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
    if (!(error instanceof Error && 'commitError' in error)) return error;
    // Left alone, this second promise would be an unhandled rejection.
    this.failure = await Promise.resolve(error.commitError).then(() => error.message, messageOf);
    if (!isReadable(this.#root))
      this.onFatalError(
        new OperatorError(`the store in ${this.directory} failed (${this.failure}): start again`),
      );
    return new RequestError(Status.internalError, `the store cannot be written: ${this.failure}`);
  }
}
