// One connection to PostgreSQL. It is never reopened.
import { Socket } from 'node:net';
import pg from 'pg';
import type { PostgresqlSettings } from '../../config/postgresql.js';
import { isLoopbackHost } from '../../protocol/network.js';
import { ReadingsTable } from './table.js';

const DEFAULT_PORT = 5432;
const CONNECT_TIMEOUT_MS = 10_000;
const STATEMENT_TIMEOUT_MS = 50_000;
/** Longer than the server's own limit, so it ends only a link that has gone silent. */
const ANSWER_TIMEOUT_MS = 60_000;

export class DatabaseConnection {
  readonly table: ReadingsTable;
  /** Set once the connection has broken. */
  failure: Error | undefined;
  readonly #socket = new Socket();
  readonly #client: pg.Client;
  #isConnected = false;

  /** `ca` is PEM text. Login and TLS are given in full, since the library would fill gaps from PG* variables. */
  constructor(settings: PostgresqlSettings, ca: string | undefined, onFailure: () => void) {
    const { hostname, port, pathname } = new URL(settings.url);
    const usesTls = settings.tls ?? (ca !== undefined || !isLoopbackHost(hostname));
    this.#client = new pg.Client({
      host: hostname.replace(/^\[|\]$/g, ''),
      port: Number(port || DEFAULT_PORT),
      database: decodeURIComponent(pathname.slice(1)),
      user: settings.user,
      password() {
        if (settings.password === undefined) throw new Error('the server asks for postgresql.password');
        return settings.password;
      },
      ssl: usesTls && { ca, rejectUnauthorized: true },
      application_name: 'postern',
      stream: () => this.#socket,
      keepAlive: true,
      keepAliveInitialDelayMillis: ANSWER_TIMEOUT_MS,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: ANSWER_TIMEOUT_MS,
    });
    this.#client.on('error', (error) => {
      this.failure ??= error;
      onFailure();
    });
    this.table = new ReadingsTable(this.#client, settings.table);
  }

  async open(): Promise<void> {
    const client = this.#client;
    await client.connect();
    this.#isConnected = true;
    await client.query(`SELECT set_config('statement_timeout', $1, false)`, [STATEMENT_TIMEOUT_MS]);
    // The cursors move on at each answer, so a commit must be on the server's disk by then.
    await client.query(
      `SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`,
    );
    const { rowCount } = await client.query(`SELECT WHERE current_setting('server_encoding') = 'UTF8'`);
    if (rowCount !== 1) throw new Error("the database must be created with ENCODING 'UTF8'");
    await this.table.prepare();
  }

  /** Whatever is under way rejects. It may still be committed, and is then skipped when it is sent again. */
  close(): void {
    // After `end`, the library would never settle a `connect` that is under way.
    if (this.#isConnected) this.#client.end().catch(() => undefined);
    this.#socket.destroy();
  }
}
