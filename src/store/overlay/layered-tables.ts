import type { Database } from 'lmdb';
import type { TableChange } from '../journal/journal-format.js';
import type { LmdbEnvironment } from '../lmdb-environment.js';
import { type LayerContext, LayeredTable } from './layered-table.js';
import { RAW_ACCESS } from './raw-key.js';

/** The tables of one store that have been opened, each once. */
export class LayeredTables {
  readonly context: LayerContext = {
    isWriting: false,
    transaction: undefined,
    onSlowReads() {},
    onError() {},
  };
  readonly all: LayeredTable[] = [];
  readonly #byName = new Map<string, LayeredTable>();

  constructor(private readonly environment: LmdbEnvironment) {}

  /** Makes the table if it is new. Only an inspection cannot. */
  open(name: string): LayeredTable {
    const known = this.#byName.get(name);
    if (known) return known;
    const { environment } = this;
    environment.openTable(name);
    const database: Database<Uint8Array, string> = environment.withLock(() =>
      environment.root.openDB<Uint8Array, string>({ name, ...RAW_ACCESS }),
    );
    const table = new LayeredTable(name, database, this.context);
    this.#byName.set(name, table);
    this.all.push(table);
    return table;
  }

  /** Takes changes that the journal holds. */
  apply(changes: Iterable<TableChange>): void {
    for (const { table, key, value } of changes) this.open(table).apply(key, value);
  }

  /** What the durable changes of all tables take in memory, and on how many pages of LMDB they may lie. */
  measure(): { bytes: number; clusters: number } {
    let [bytes, clusters] = [0, 0];
    for (const { durable, folding } of this.all) {
      bytes += durable.bytes + folding.bytes;
      clusters += durable.clusters;
    }
    return { bytes, clusters };
  }
}
