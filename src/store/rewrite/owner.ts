// Reads and changes the CSE-ID in a store's header. The tables are the caller's matter.
import { storeDamaged } from '../corruption.js';
import { openToRead, requireStore, withOpenError } from '../lmdb-environment.js';
import { openDataFile } from '../lmdb-files.js';
import { checkedHeader, HEADER } from '../store-header.js';
import { isFields } from '../../util/value.js';

/** The absolute CSE-ID that the store belongs to. */
export function readOwner(directory: string): Promise<string> {
  return withOpenError(directory, async () => {
    requireStore(directory);
    const root = await openToRead(directory);
    try {
      const header: unknown = root.get(HEADER);
      if (isFields(header) && typeof header.owner === 'string') return header.owner;
      throw storeDamaged(directory, 'it names no CSE-ID');
    } finally {
      await root.close();
    }
  });
}

/** Only for a copy that no other process can have open. */
export async function changeOwner(directory: string, former: string, owner: string): Promise<void> {
  const root = openDataFile(directory, false);
  try {
    root.putSync(HEADER, { ...checkedHeader(root, directory, former), owner });
  } finally {
    await root.close();
  }
}
