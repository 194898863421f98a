// Checks afterwards that every reading is where the benchmark says.
import { homeOf, type Settings } from '../../../src/config/schema.js';
import { ownId } from '../../../src/protocol/identifiers.js';
import { ANNOUNCED, ResourceType } from '../../../src/protocol/resource-types.js';
import { ResourceTables } from '../../../src/store/resource-tables.js';
import { Store } from '../../../src/store/store.js';
import type { ScratchPostgresql } from '../postgresql.js';

export interface Expected {
  readonly containers: number;
  readonly readingsEach: number;
}

/** Reads the store of an IN-CSE that has stopped. Gives the bytes that its tables fill. */
export async function requireAllStored(settings: Settings, expected: Expected): Promise<number> {
  const store = await Store.inspect(settings.dataDir, ownId(homeOf(settings)));
  const records = new ResourceTables(store);
  let containers = 0;
  for (const { value: copy } of records.resources.uncached.entries()) {
    if (copy.type !== ResourceType.container + ANNOUNCED) continue;
    let count = 0;
    for (const { name } of records.instances.of(copy))
      if (name !== `${copy.name}.${++count}`) throw new Error(`${name} is reading ${count} of its copy`);
    if (count !== expected.readingsEach)
      throw new Error(`a copy of ${copy.creator} has ${count} of ${expected.readingsEach} readings`);
    containers++;
  }
  const { used } = store.measureSpace();
  await store.close();
  if (containers !== expected.containers)
    throw new Error(`the IN-CSE has ${containers} of ${expected.containers} containers`);
  return used;
}

/** Gives the bytes of the table and its indexes. */
export async function requireAllRows(database: ScratchPostgresql, expected: Expected): Promise<number> {
  const [found] = await database.query<{ containers: number; whole: number; bytes: number }>(
    `SELECT count(*)::int AS containers, (count(*) FILTER (WHERE count = $1))::int AS whole,
       pg_total_relation_size('readings')::float8 AS bytes
     FROM (SELECT count(value) FROM readings GROUP BY container, gateway) AS counts`,
    [expected.readingsEach],
  );
  if (found?.containers === expected.containers && found.whole === found.containers) return found.bytes;
  throw new Error(`PostgreSQL has all readings of ${found?.whole} of ${expected.containers} containers`);
}
