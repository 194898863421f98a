// Reads the journal into the tables' layers in memory. Nothing is written, so it works on a full disk too.
import { join } from 'node:path';
import type { RootDatabase } from 'lmdb';
import { Corruption } from '../corruption.js';
import type { LayeredTables } from '../overlay/layered-tables.js';
import { ProcessLock } from '../process-lock.js';
import { tableNamesOf } from '../store-header.js';
import { CHECKPOINT_TABLE, type CheckpointRecord, readCheckpointRecord } from './checkpoint-record.js';
import { DirectFile } from './direct-file.js';
import { JOURNAL_FILE } from './journal.js';
import { type JournalRecord, parseJournal, readChanges } from './journal-format.js';

const [UNLOCKED_ATTEMPTS, MAX_ATTEMPTS] = [3, 5];

/** Gives where the records lie. Their bodies can no longer be read. */
export function replay(
  directory: string,
  tables: LayeredTables,
  { id, folded }: CheckpointRecord,
  requireCurrent?: () => void,
): Omit<JournalRecord, 'body'>[] {
  return DirectFile.read(join(directory, JOURNAL_FILE), (file) => {
    requireCurrent?.();
    const records = parseJournal(file, Buffer.from(id, 'hex'), folded);
    for (const { body } of records) tables.apply(readChanges(body));
    return records;
  });
}

/**
 * Fixes one state for an inspection, though a gateway may be writing: a transaction of LMDB, and the journal as it is
 * just afterwards. Only if checkpoints keep coming between the two is the gateway made to wait.
 */
export async function takeSnapshot(
  root: RootDatabase,
  directory: string,
  tables: LayeredTables,
): Promise<void> {
  const take = (): void => readState(root, directory, tables);
  for (let attempt = 1; ; attempt++) {
    try {
      return attempt <= UNLOCKED_ATTEMPTS ? take() : await ProcessLock.withReaderLock(directory, take);
    } catch (error) {
      // A record that was being written as it was read looks damaged, but only once.
      if (!(error instanceof Corruption) || attempt === MAX_ATTEMPTS) throw error;
      tables.context.transaction?.done();
      tables.context.transaction = undefined;
      for (const { durable, stored } of tables.all) {
        durable.clear();
        stored.forgetGap();
      }
    }
  }
}

function readState(root: RootDatabase, directory: string, tables: LayeredTables): void {
  // A transaction can use only the tables that were opened before it.
  root.resetReadTxn();
  const names = tableNamesOf(root);
  for (const name of names) tables.open(name);
  root.resetReadTxn();
  const transaction = (tables.context.transaction = root.useReadTransaction());
  if (!names.includes(CHECKPOINT_TABLE)) return;
  const table = tables.open(CHECKPOINT_TABLE);
  const record = readCheckpointRecord(table, transaction);
  if (!record) return;
  replay(directory, tables, record, () => {
    // The gateway overwrites records only after it has changed the checkpoint record.
    root.resetReadTxn();
    if (readCheckpointRecord(table)?.folded !== record.folded || tableNamesOf(root).length > names.length)
      throw new Corruption('its journal changed while it was read');
  });
}
