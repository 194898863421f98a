// Gives free pages back to the file system, by copying what is in use into a new file.
import { installDraft } from '../draft-file.js';
import { inspectFile, lockForWriting, requireStore, withOpenError } from '../lmdb-environment.js';
import { dataFileBytes } from '../lmdb-files.js';
import { appenderTo, rewrite } from './rewrite.js';

/** The bytes of the data file. */
export type Compaction = { readonly before: number; readonly after: number };

/** Entries are copied as they are, so a store keeps its format, and a damaged value stays known as such. */
export function compact(directory: string, owner: string): Promise<Compaction> {
  return withOpenError(directory, async () => {
    requireStore(directory);
    const processLock = await lockForWriting(directory);
    try {
      const before = dataFileBytes(directory);
      const { root, header } = await inspectFile(directory, owner, before);
      await rewrite(root, directory, {
        purpose: 'compact the store',
        header,
        copierFor: (table, draft) => appenderTo(draft, table),
      }).finally(() => root.close());
      processLock.withLock(() => installDraft(directory));
      return { before, after: dataFileBytes(directory) };
    } finally {
      await processLock.release();
    }
  });
}
