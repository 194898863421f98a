import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { Database, RootDatabase } from 'lmdb';
import { decodeCbor, encodeCbor } from '../protocol/cbor.js';
import { messageOf, RequestError } from '../protocol/errors.js';
import { Status } from '../protocol/status.js';
import { isValue } from '../protocol/value.js';
import { Corruption, DATA_FILE, isDamage } from './damage.js';
import { HEADER, inspectEnvironment, openEnvironment } from './environment.js';
import { type Key, Table } from './table.js';

const MAX_NESTING = 512;

/** Values are stored as the CBOR of the wire, so whatever a request can carry comes back unchanged. */
const AS_CBOR = {
  encoder: {
    needsStableBuffer: true,
    decode(bytes: Buffer): unknown {
      try {
        return decodeCbor(bytes, MAX_NESTING);
      } catch (error) {
        throw new Corruption(`a stored value cannot be read: ${messageOf(error)}`);
      }
    },
    encode(value: unknown): Buffer {
      if (!isValue(value)) throw new Error('only what a payload can hold may be stored');
      return encodeCbor(value);
    },
  },
};

type Listener = (committed: boolean) => void;

/** The tables of one data directory, and the transactions that change them. */
export class Store {
  /** Why the last write to the disk failed, until one succeeds. */
  failure: string | undefined;
  /** The first damage seen since the start. */
  damage: string | undefined;
  #pending = 0;
  /** Set while a write's function runs. */
  #listeners: Listener[] | undefined;
  #changed = false;

  private constructor(
    private readonly root: RootDatabase,
    readonly directory: string,
  ) {}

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
  table<K extends Key, V>(name: string): Table<K, V> {
    const database: Database<V, K> | undefined = this.root.openDB<V, K>({ name, ...AS_CBOR });
    // Only an inspection cannot make a table.
    if (!database) throw new Corruption(`it has no table ${name}`);
    return new Table(database, () => {
      this.#currentListeners();
      this.#changed = true;
    });
  }

  get tableNames(): string[] {
    return [...this.root.getKeys()].map(String).filter((name) => name !== HEADER);
  }

  get pendingWrites(): number {
    return this.#pending;
  }

  get fileBytes(): number {
    return statSync(join(this.directory, DATA_FILE)).size;
  }

  /**
   * Runs `change`, which must not wait, alone and all or nothing: a throw undoes it. Resolves once it is on
   * the disk. Writes that arrive together share one sync.
   */
  async write<T>(change: () => T): Promise<T> {
    if (this.#listeners) throw new Error('a write was started inside another');
    const listeners: Listener[] = [];
    let committed = false;
    this.#pending++;
    try {
      // A plain transaction would commit what came before a throw.
      const { result, changed } = await this.root.childTransaction(() => this.#run(change, listeners));
      committed = true;
      if (changed) this.failure = undefined;
      return result;
    } catch (error) {
      throw await this.#explain(error);
    } finally {
      this.#pending--;
      for (const listener of listeners) listener(committed);
    }
  }

  /** Inside a write: calls `listener`, which must not throw, once that write is durable or undone. */
  afterWrite(listener: Listener): void {
    this.#currentListeners().push(listener);
  }

  /** Remembers an error if it shows damage. */
  note(error: unknown): void {
    if (isDamage(error)) this.damage ??= messageOf(error);
  }

  /** An inspection that was killed leaves its place among the readers, and the file would grow for ever. */
  dropDeadReaders(): void {
    this.root.readerCheck();
  }

  /** Copies a consistent state into an existing, empty directory. */
  backup(directory: string): Promise<void> {
    return this.root.backup(directory, true);
  }

  /** Waits for the writes that have begun. */
  close(): Promise<void> {
    return this.root.close();
  }

  #run<T>(change: () => T, listeners: Listener[]): { result: T; changed: boolean } {
    this.#listeners = listeners;
    this.#changed = false;
    try {
      return { result: change(), changed: this.#changed };
    } finally {
      this.#listeners = undefined;
    }
  }

  #currentListeners(): Listener[] {
    if (!this.#listeners) throw new Error('the store was changed outside a write');
    return this.#listeners;
  }

  async #explain(error: unknown): Promise<unknown> {
    this.note(error);
    if (!(error instanceof Error && 'commitError' in error)) return error;
    // Left alone, this second promise would be an unhandled rejection.
    this.failure = await Promise.resolve(error.commitError).then(() => error.message, messageOf);
    return new RequestError(Status.internalError, `the store cannot be written: ${this.failure}`);
  }
}
