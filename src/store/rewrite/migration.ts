// Turns a store of format 1 into a draft of the present format.
import type { RootDatabase } from 'lmdb';
import { decodeCbor } from '../../protocol/codecs/cbor.js';
import { messageOf } from '../../protocol/errors.js';
import type { Logger } from '../../protocol/logger.js';
import { Corruption } from '../corruption.js';
import { fromRawKey, toRawKey } from '../overlay/raw-key.js';
import { findTable, FORMAT, tableNamesOf } from '../store-header.js';
import { damagedEntry, toStored } from '../stored-value.js';
import { cborCodec, MAX_STORED_NESTING } from '../value-codec.js';
import { type Conversion, CONVERSIONS, type OldStore } from './conversions.js';
import { appenderTo, rawTable, rewrite } from './rewrite.js';

const PROGRESS_INTERVAL_MS = 5000;
/** No table has this name, so a checksum that is made for it fails in all of them. */
const NO_TABLE = '';

export async function migrate(
  source: RootDatabase,
  directory: string,
  owner: string,
  logger?: Logger,
  conversions = CONVERSIONS,
): Promise<void> {
  const old = oldStoreOf(source, owner);
  let reported = performance.now();
  await rewrite(source, directory, {
    purpose: `convert the store to format ${FORMAT}`,
    header: { format: FORMAT, owner },
    copierFor(table, draft) {
      const append = conversions.some(({ to }) => to === table) ? undefined : appenderTo(draft, table);
      const converters = conversions
        .filter(({ from }) => from === table)
        .map((each) => converterOf(each, draft, old));
      const copy = rawTable(draft, table);
      return (keyBytes, encoded) => {
        const rawKey = Buffer.from(keyBytes).toString('latin1');
        const value = decoded(encoded);
        if (value === undefined) {
          // The rest of the store stays usable, as it was in format 1.
          logger?.error({}, `${damagedEntry(table, rawKey).message}, and will not be served`);
          return copy.putSync(keyBytes, toStored(NO_TABLE, rawKey, encoded));
        }
        append?.(keyBytes, toStored(table, rawKey, encoded));
        for (const convert of converters) convert(rawKey, value);
      };
    },
    onProgress(done, total) {
      if (performance.now() - reported < PROGRESS_INTERVAL_MS) return;
      reported = performance.now();
      logger?.warn({ done, total }, `converting the store: ${Math.floor((100 * done) / total)}% done`);
    },
  });
}

function converterOf(
  conversion: Conversion,
  draft: RootDatabase,
  old: OldStore,
): (rawKey: string, value: unknown) => void {
  const { from, to, codec = cborCodec() } = conversion;
  const table = rawTable(draft, to);
  return (oldKey, oldValue) => {
    let entries;
    try {
      entries = Array.from(conversion.convert(fromRawKey(oldKey), oldValue, old), ([key, value]) => ({
        key: Buffer.from(toRawKey(key), 'latin1'),
        stored: toStored(to, toRawKey(key), codec.encode(value)),
      }));
    } catch (error) {
      throw new Corruption(`${damagedEntry(from, oldKey).message}: ${messageOf(error)}`);
    }
    for (const { key, stored } of entries) {
      // Appending fills each page. LMDB refuses it for a key that is not the last.
      const isAppended: unknown = table.putSync(key, stored, { append: true });
      if (isAppended !== true) table.putSync(key, stored);
    }
  };
}

function oldStoreOf(source: RootDatabase, owner: string): OldStore {
  // Opening a table ends the transaction of a cursor, so all are opened first.
  const tables = new Map(tableNamesOf(source).map((name) => [name, findTable(source, name)]));
  return {
    owner,
    get(table, key) {
      const encoded = tables.get(table)?.getBinary(key);
      return encoded && decoded(encoded);
    },
  };
}

/** Format 1 has no checksums, so this is the last time that a value is validated. Undefined if it fails. */
function decoded(encoded: Buffer): unknown {
  try {
    return decodeCbor(encoded, MAX_STORED_NESTING);
  } catch {
    return undefined;
  }
}
