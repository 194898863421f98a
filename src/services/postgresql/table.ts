// The table of readings, and every statement on it. Its name has passed the settings' check, and all else is a parameter.
import pg from 'pg';
import { asRawRow, type ReadingRow } from './rows.js';

/**
 * A row that matches on either key is a duplicate. It takes two, since a reading's time may be corrected between two
 * deliveries, and its epoch may be unknown, as after an import. A restored store or a clone gives out an ID again,
 * perhaps in the same millisecond.
 */
const KEYS = ['id, gateway, created, checksum', 'id, gateway, epoch'];
/** Held while the table is looked for and made, since two CSEs may start at once. It spells "postern". */
const SETUP_LOCK = '31647739056321134';
/** The SQLSTATE classes "data exception" and "program limit exceeded". */
const REFUSED_VALUE = /^(22|54)/;

const COLUMNS = `
  time timestamptz NOT NULL,
  gateway text COLLATE "C" NOT NULL,
  container text COLLATE "C" NOT NULL,
  value double precision,
  content jsonb,
  raw bytea,
  raw_format text,
  attributes jsonb,
  id text COLLATE "C" NOT NULL,
  created timestamptz NOT NULL,
  epoch bigint,
  checksum integer NOT NULL`;

const UNIQUE_KEYS = `
  SELECT ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = indrelid AND attnum = ANY(indkey) ORDER BY 1) AS key
  FROM pg_index WHERE indrelid = $1::regclass AND indisunique AND indisvalid AND indpred IS NULL`;

export class ReadingsTable {
  readonly #name: string;

  constructor(
    private readonly client: pg.Client,
    name: string,
  ) {
    this.#name = name.split('.').map(pg.escapeIdentifier).join('.');
  }

  /** Creates it if it is missing. Throws if it could not take every reading exactly once. */
  async prepare(): Promise<void> {
    const { client } = this;
    const name = this.#name;
    await client.query('BEGIN ISOLATION LEVEL READ COMMITTED');
    // A CSE that loses its link now must not keep the lock from the others.
    await client.query(`SET LOCAL idle_in_transaction_session_timeout = '20s'`);
    await client.query('SELECT pg_advisory_xact_lock($1)', [SETUP_LOCK]);
    if ((await client.query('SELECT WHERE to_regclass($1) IS NULL', [name])).rowCount === 1) {
      await client.query(
        `CREATE TABLE ${name} (${COLUMNS}, ${KEYS.map((key) => `UNIQUE (${key})`).join(', ')})`,
      );
      await client.query(`CREATE INDEX ON ${name} (container, gateway, time)`);
    }
    await client.query('COMMIT');
    const { rows } = await client.query<{ key: string[] }>(UNIQUE_KEYS, [name]);
    const missing = KEYS.find((key) => !rows.some((row) => row.key.join() === key.split(', ').sort().join()));
    if (missing)
      throw new Error(`the table ${name} has no UNIQUE (${missing}), so it could take a reading twice`);
    await this.#insert([]);
  }

  /** Resolves once every row is in the table, whether from now or from before. */
  async write(rows: readonly ReadingRow[]): Promise<void> {
    try {
      await this.#insert(rows);
    } catch (error) {
      if (!(error instanceof pg.DatabaseError && REFUSED_VALUE.test(error.code ?? ''))) throw error;
      // Halve the batch until the refused row is alone.
      if (rows.length <= 1) return this.#insert(rows.map(asRawRow));
      await this.write(rows.slice(0, rows.length >> 1));
      await this.write(rows.slice(rows.length >> 1));
    }
  }

  async #insert(rows: readonly ReadingRow[]): Promise<void> {
    // Times go as numbers, since PostgreSQL cannot parse the year 0.
    await this.client.query(
      `INSERT INTO ${this.#name}
         (time, created, gateway, container, value, content, raw, raw_format, attributes, id, epoch, checksum)
       SELECT to_timestamp(time / 1000), to_timestamp(created / 1000),
         gateway, container, value, content, raw, raw_format, attributes, id, epoch, checksum
       FROM unnest($1::float8[], $2::float8[], $3::text[], $4::text[], $5::float8[], $6::jsonb[], $7::bytea[],
         $8::text[], $9::jsonb[], $10::text[], $11::bigint[], $12::integer[])
         AS batch (time, created, gateway, container, value, content, raw, raw_format, attributes, id, epoch, checksum)
       ON CONFLICT DO NOTHING`,
      [
        numberArray(rows.map((row) => row.time)),
        numberArray(rows.map((row) => row.created)),
        rows.map((row) => row.gateway),
        rows.map((row) => row.container),
        numberArray(rows.map((row) => row.value)),
        rows.map((row) => row.content),
        unlessAllNull(rows.map((row) => row.raw?.bytes)),
        unlessAllNull(rows.map((row) => row.raw?.format)),
        unlessAllNull(rows.map((row) => row.attributes)),
        rows.map((row) => row.id),
        numberArray(rows.map((row) => row.epoch)),
        numberArray(rows.map((row) => row.checksum)),
      ],
    );
  }
}

/** The parameter for an array. The library would quote and escape each number. */
function numberArray(numbers: readonly (number | null)[]): string {
  return `{${JSON.stringify(numbers).slice(1, -1)}}`;
}

/** `unnest` fills a short array with nulls. */
function unlessAllNull<Item>(items: readonly (Item | null | undefined)[]): typeof items {
  return items.some((item) => item !== null && item !== undefined) ? items : [];
}
