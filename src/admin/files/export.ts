import { closeSync, existsSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { homeOf, type Settings } from '../../config/schema.js';
import { OperatorError } from '../../protocol/errors.js';
import { ownId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { formatTimestamp, NEVER } from '../../protocol/time.js';
import type { Fields } from '../../util/value.js';
import { openSpentLimits, type SpentLimits } from '../../resources/compiled-policies.js';
import { Clock } from '../../store/guarded-clock.js';
import { ResourceTables } from '../../store/resource-tables.js';
import { isInstance, type Resource } from '../../store/resource.js';
import type { Store } from '../../store/store.js';
import { prefixed } from '../../store/table.js';
import { Tree } from '../../store/tree.js';
import { lineOf } from '../control-protocol.js';
import type { HeldVersion } from '../rollout/held-policies.js';
import { HELD_POLICIES_TABLE } from '../rollout/kinds.js';
import { attempting, inspect, ownerOf, sync } from './disk.js';
import { EXPORT_FORMAT, type Progress, type WrittenResource } from './export-format.js';

const CHUNK_LENGTH = 64 * 1024;

/** Writes a snapshot of the tree to a new file, atomically. Returns the number of resources. */
export function exportTo(settings: Settings, file: string, progress: Progress): Promise<number> {
  return attempting(`cannot write ${file}`, async () => {
    if (existsSync(file)) throw new OperatorError(`${file} exists, and an export overwrites nothing`);
    const draft = `${file}.partial-${process.pid}`;
    const descriptor = openSync(draft, 'wx', 0o600);
    try {
      const count = await inspect(settings.dataDir, ownerOf(settings), (store) =>
        writeLines(store, settings, (text) => writeFileSync(descriptor, text), progress),
      );
      fsyncSync(descriptor);
      renameSync(draft, file);
      sync(dirname(file));
      return count;
    } finally {
      closeSync(descriptor);
      rmSync(draft, { force: true });
    }
  });
}

/** It is synchronous, so it sees one snapshot however long it takes. */
function writeLines(
  store: Store,
  settings: Settings,
  write: (text: string) => void,
  progress: Progress,
): number {
  const home = homeOf(settings);
  const records = new ResourceTables(store);
  const limits = openSpentLimits(store);
  // Use the safe expiry time, so that a forward jump of the clock does not leave resources out.
  const safeTime = new Clock(store).safeExpiryTime();
  const tree = new Tree(records, new Clock(store, { wall: () => safeTime, monotonic: () => 0 }), home);
  const total = records.resources.uncached.count() + records.instances.rows.count();
  const exported = new Date().toISOString();
  const held = store.tableNames.includes(HELD_POLICIES_TABLE)
    ? store.table<'held', HeldVersion>(HELD_POLICIES_TABLE).get('held')
    : undefined;
  const fleet = held && { ...held, warnings: undefined };
  let chunk = lineOf({ postern: 'export', format: EXPORT_FORMAT, cse: ownId(home), exported, fleet });
  let count = 0;
  const add = (resource: Resource, parent: Resource | undefined): void => {
    chunk += lineOf(toExportLine(resource, parent, limits));
    count++;
    if (chunk.length < CHUNK_LENGTH) return;
    write(chunk);
    chunk = '';
    progress(count, count / total);
  };
  // A parent's serial is lower than its children's.
  for (const { key: serial } of records.resources.uncached.entries()) {
    const resource = tree.at([serial, 0]);
    if (!resource) continue;
    // A <request> cannot run or show its result in another store.
    if (tree.lineageOf(resource).some(({ type }) => type === ResourceType.request)) continue;
    add(resource, tree.parentOf(resource));
    for (const instance of tree.instances(resource)) add(instance, resource);
  }
  write(chunk + lineOf({ end: true, resources: count }));
  return count;
}

function toExportLine(
  resource: Resource,
  parent: Resource | undefined,
  limits: SpentLimits,
): WrittenResource & Fields {
  const { created, modified, expires, notes = {} } = resource;
  const uses =
    resource.type === ResourceType.accessControlPolicy ? [...limits.entries(prefixed(resource.serial))] : [];
  const spent = uses.map(({ key: [, list, rule, context], value }) => ({ list, rule, context, uses: value }));
  return {
    ty: resource.type,
    ri: resource.id,
    pi: parent?.id,
    rn: resource.name,
    ct: formatTimestamp(created),
    lt: modified === created ? undefined : formatTimestamp(modified),
    et: expires < NEVER ? formatTimestamp(expires) : undefined,
    st: resource.stateTag,
    creator: isInstance(resource) ? undefined : resource.creator,
    specialization: resource.specialization,
    attributes: resource.attributes,
    notes: Object.keys(notes).length > 0 ? notes : undefined,
    lastInstance: resource.tally?.last,
    spent: spent.length > 0 ? spent : undefined,
  };
}
