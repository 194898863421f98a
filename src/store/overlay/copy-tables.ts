import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { installDraft, writeDraft } from '../draft-file.js';
import { LOCK_FILE } from '../lock-files.js';
import { appenderTo } from '../rewrite/rewrite.js';
import { FORMAT } from '../store-header.js';
import type { LayeredTable } from './layered-table.js';
import type { RawRange } from './merge.js';

/** Values may be large, and a transaction holds its pages in memory. */
const [PAGE_ENTRIES, TRANSACTION_BYTES] = [32, 2 * 2 ** 20];

/** Writes the tables, with what the journal holds of them, into a new data file that needs no journal. */
export async function copyTables(
  tables: readonly LayeredTable[],
  directory: string,
  owner: string,
  expectedBytes: number,
): Promise<void> {
  await writeDraft(directory, { format: FORMAT, owner }, expectedBytes, async (draft) => {
    for (const table of tables) {
      const append = appenderTo(draft, table.name);
      for (let rest: RawRange | undefined = {}; rest; await nextTurn()) {
        const range: RawRange = rest;
        rest = draft.transactionSync(() => copyPart(table, range, append));
      }
    }
  });
  installDraft(directory);
  rmSync(join(directory, LOCK_FILE));
}

/** Gives the range that is left. */
function copyPart(
  table: LayeredTable,
  range: RawRange,
  append: (key: Uint8Array, stored: Buffer) => void,
): RawRange | undefined {
  let rest = range;
  for (let bytes = 0; bytes < TRANSACTION_BYTES;) {
    const page = table.read(rest, PAGE_ENTRIES);
    for (const { key, value } of page) {
      append(Buffer.from(key, 'latin1'), value);
      bytes += key.length + value.length;
    }
    const last = page[PAGE_ENTRIES - 1];
    if (!last) return undefined;
    rest = { start: last.key, exclusiveStart: true };
  }
  return rest;
}
