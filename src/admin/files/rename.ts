// Gives a stopped gateway's store the CSE-ID that the settings now have. Unlike an export, it keeps all that waits.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { changeCredentialFile, CREDENTIAL_FILE } from '../../authentication/credential-file.js';
import { isGrant } from '../../authorization/grant-index.js';
import type { Settings } from '../../config/schema.js';
import { OperatorError } from '../../protocol/errors.js';
import { RULE_SETS_TABLE } from '../../resources/stored-rule-sets.js';
import { UPLINK } from '../../services/announcements/announced-copies.js';
import type { FollowedHolder } from '../../store/backlog/backlog-records.js';
import { ResourceTables } from '../../store/resource-tables.js';
import { BASE_SERIAL } from '../../store/resource.js';
import { changeOwner, readOwner } from '../../store/rewrite/owner.js';
import { Store } from '../../store/store.js';
import type { Key, Table } from '../../store/table.js';
import { copyData } from './backup.js';
import { ownerOf } from './disk.js';
import { IdRenamer } from './id-renamer.js';
import { type Replacement, replaceStore } from './restore.js';

/** Readings stay as they were written, as does the audit log. */
const UNCHANGED = new Set(['instances', 'backlog-instances']);
/** Changed together with the resources. */
const WITH_RESOURCES = new Set([
  'resources',
  'tallies',
  'ids',
  'names',
  'children',
  'types',
  'labels',
  'expiry',
  'moments',
]);
/** The store's random ID, the copies of other CSEs' policies, and the compiled rules, which name the former ID. */
const EMPTIED = new Set(['identity', 'copies', RULE_SETS_TABLE]);
const ROWS_PER_WRITE = 1000;

export async function renameStore(settings: Settings): Promise<Replacement & { former: string }> {
  const { dataDir, cse } = settings;
  const [former, owner] = [await readOwner(dataDir), ownerOf(settings)];
  const [provider, formerProvider] = [owner, former].map((id) => id.slice(0, id.lastIndexOf('/')));
  if (cse.role === 'in') throw new OperatorError('an IN-CSE cannot be renamed, since its gateways name it');
  if (former === owner)
    throw new OperatorError(`the store belongs to ${cse.id} already; first set cse.id to the new ID`);
  if (provider !== formerProvider)
    throw new OperatorError(`the store belongs to ${former}, and a rename cannot change cse.spId`);
  const renamer = new IdRenamer(former, owner);
  const replacement = await replaceStore(settings, 'rename', former, async (draft) => {
    await copyData(dataDir, former, draft);
    const store = await Store.open(draft, former);
    try {
      const records = new ResourceTables(store);
      requireUnnamed(records, new IdRenamer(owner, former), cse.id);
      await renameIn(store, records, renamer, cse.id.slice(1));
    } finally {
      await store.close();
    }
    await changeOwner(draft, former, owner);
    const credentials = join(draft, CREDENTIAL_FILE);
    if (existsSync(credentials)) await changeCredentialFile(credentials, (file) => renamer.renamed(file));
  });
  return { ...replacement, former };
}

/** What a rule gives to another CSE with the new ID, or to its AEs, would pass to the local ones. */
function requireUnnamed(records: ResourceTables, reverse: IdRenamer, id: string): void {
  for (const { value: resource } of records.resources.uncached.entries()) {
    const { attributes } = resource;
    if (resource.id === id.slice(1) || (!isGrant(resource) && reverse.renamed(attributes) !== attributes))
      throw new OperatorError(
        `the resource ${resource.name} (${resource.id}) already names ${id}; change that, or choose another ID`,
      );
  }
}

async function renameIn(
  store: Store,
  records: ResourceTables,
  renamer: IdRenamer,
  baseId: string,
): Promise<void> {
  await forEachRow(store, records.resources.uncached, (serial, before) => {
    // A grant ends, since its server decided about a resource of the former ID.
    const resource = renamer.renamed(isGrant(before) ? { ...before, expires: 0 } : before);
    const after = serial === BASE_SERIAL ? { ...resource, id: baseId } : resource;
    if (after !== before) records.save(after, before);
    // A save takes it that no ID changes.
    if (after.id !== before.id) records.indexes.replace(before, after);
  });
  for (const name of store.tableNames) {
    if (UNCHANGED.has(name) || WITH_RESOURCES.has(name) || name.startsWith('audit')) continue;
    const table = store.table<Key, unknown>(name);
    await forEachRow(store, table, (key, value) => {
      const [newKey, newValue] = [renamer.renamed(key), renamer.renamed(value)];
      if (newKey !== key || EMPTIED.has(name)) table.remove(key);
      if ((newKey !== key || newValue !== value) && !EMPTIED.has(name)) table.put(newKey, newValue);
    });
  }
  // What arrived under the former ID is still there, so its absence under the new one is no gap.
  const holders = store.table<number, FollowedHolder>('backlog');
  await forEachRow(store, holders, (serial, holder) => {
    const cursor = holder.cursors[UPLINK];
    const cursors = cursor && { ...holder.cursors, [UPLINK]: { ...cursor, delivered: 0, sent: 0 } };
    if (cursors) holders.put(serial, { ...holder, cursors });
  });
}

async function forEachRow<K extends Key, V>(
  store: Store,
  table: Table<K, V>,
  change: (key: K, value: V) => void,
): Promise<void> {
  const rows = table.entries();
  for (let isDone = false; !isDone;)
    isDone = await store.write(() => {
      for (let count = 0; count < ROWS_PER_WRITE; count++) {
        const row = rows.next();
        if (row.done) return true;
        change(row.value.key, row.value.value);
      }
      return false;
    });
}
