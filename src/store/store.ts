import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { RootDatabase } from 'lmdb';
import { decodeCbor, encodeCbor } from '../protocol/cbor.js';
import { messageOf, RequestError } from '../protocol/errors.js';
import { Status } from '../protocol/status.js';
import { isValue } from '../protocol/value.js';
import { DATA_FILE } from './damage.js';
import { openEnvironment } from './environment.js';
import { type Key, Table } from './table.js';

const MAX_NESTING = 512;

/** Values are stored as the CBOR of the wire, so whatever a request can carry comes back unchanged. */
const AS_CBOR = {
  encoder: {
    needsStableBuffer: true,
    decode: (bytes: Buffer) => decodeCbor(bytes, MAX_NESTING),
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

  /** Call at start-up, not during a write. */
  table<K extends Key, V>(name: string): Table<K, V> {
    return new Table(this.root.openDB<V, K>({ name, ...AS_CBOR }), () => {
      this.#currentListeners();
      this.#changed = true;
    });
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
    if (!(error instanceof Error && 'commitError' in error)) return error;
    // Left alone, this second promise would be an unhandled rejection.
    this.failure = await Promise.resolve(error.commitError).then(() => error.message, messageOf);
    return new RequestError(Status.internalError, `the store cannot be written: ${this.failure}`);
  }
}
