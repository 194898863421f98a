// In format 1 a resource is one map, and the indexes by type and by label do not say where in the tree it lies.
import { positionIn } from '../indexes.js';
import type { Trashed } from '../resource-tables.js';
import { rowOf, tallyRowOf } from '../resource-row.js';
import { NO_PARENT, type Resource, type ResourceKey } from '../resource.js';
import { subtreeKey } from '../subtree-keys.js';
import { asNumber, isFields, isValue } from '../../util/value.js';
import type { Conversion, OldStore } from './conversions.js';

const rows: Conversion<number, Resource> = {
  from: 'resources',
  to: 'resources',
  convert: (serial, resource) => [[serial, rowOf(resource)]],
};

const tallies: Conversion<number, Resource> = {
  from: 'resources',
  to: 'tallies',
  convert: (serial, resource) => (resource.tally ? [[serial, tallyRowOf(resource, resource.tally)]] : []),
};

const types: Conversion<[type: number, serial: number]> = {
  from: 'types',
  to: 'types',
  convert: ([type, serial], _, old) => [[subtreeKey(type, lineageOf(serial, old), 0), true]],
};

const labels: Conversion<[digest: string, ...ResourceKey]> = {
  from: 'labels',
  to: 'labels',
  convert: ([digest, serial, position], _, old) => [
    [subtreeKey(digest, lineageOf(serial, old), position), true],
  ],
};

/** Format 1 also lists an instance whose name ends in its position. */
const names: Conversion<[parent: number, name: string], ResourceKey> = {
  from: 'names',
  to: 'names',
  convert: (key, place) => (positionIn(key[1]) === place[1] ? [] : [[key, place]]),
};

const trash: Conversion<number, string, Trashed> = {
  from: 'trash',
  to: 'trash',
  convert: (serial, id) => [[serial, { id, lineage: [serial] }]],
};

export const RESOURCE_CONVERSIONS: readonly Conversion[] = [rows, tallies, types, labels, names, trash];

/** Below a deleted resource it begins with that one, since format 1 has forgotten what was above. */
function lineageOf(serial: number, old: OldStore): number[] {
  const row = old.get('resources', serial);
  const parent = (isValue(row) && isFields(row) ? asNumber(row.parent) : undefined) ?? NO_PARENT;
  return parent === NO_PARENT || parent >= serial ? [serial] : [...lineageOf(parent, old), serial];
}
