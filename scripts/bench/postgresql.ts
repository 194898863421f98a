// A throw-away PostgreSQL server on a free loopback port, for benchmarks and tests. It needs Debian's `postgresql`.
import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';

const VERSIONS = '/usr/lib/postgresql';
const HOST = '127.0.0.1';
const USER = 'postern';
const START_TIMEOUT_MS = 60_000;

export interface ScratchPostgresql {
  /** The value for the setting `postgresql`. */
  readonly settings: { url: string; user: string; password: string };
  /** Runs one statement as the superuser, on a connection of its own. */
  query<Row extends pg.QueryResultRow>(text: string, values?: unknown[]): Promise<Row[]>;
  /** Stops the server as a crash would, with no checkpoint. */
  crash(): Promise<void>;
  /** Starts it again after `crash`, on the same port. */
  start(): Promise<void>;
  /** Stops the server, and deletes its files. */
  close(): Promise<void>;
}

export function hasPostgresql(): boolean {
  return programFolder() !== undefined;
}

/** `tls` holds PEM text. `options` are server settings, such as `{ shared_buffers: '256MB' }`. */
export async function startPostgresql({
  tls,
  options = {},
}: {
  tls?: { cert: string; key: string };
  options?: Record<string, string>;
} = {}): Promise<ScratchPostgresql> {
  const programs = programFolder();
  if (!programs) throw new Error(`there is no PostgreSQL under ${VERSIONS}: install the package postgresql`);
  const owner = ownerIds();
  const directory = mkdtempSync(join(tmpdir(), 'postern-postgresql-'));
  const ownFile = (name: string, text: string): string => {
    writeFileSync(join(directory, name), text, { mode: 0o600 });
    if (owner) chownSync(join(directory, name), owner.uid, owner.gid);
    return join(directory, name);
  };
  if (owner) chownSync(directory, owner.uid, owner.gid);
  const asOwner = { ...owner, cwd: directory, env: { LC_ALL: 'C' } };
  const [data, port, password] = [join(directory, 'data'), await freePort(), randomBytes(12).toString('hex')];
  let server: ChildProcess | undefined;
  const remove = (): void => {
    server?.kill('SIGQUIT');
    rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
  };
  process.once('exit', remove);

  const login = ['-U', USER, '-A', 'scram-sha-256', '--pwfile', ownFile('password', password)];
  await promisify(execFile)(
    join(programs, 'initdb'),
    ['-D', data, '-E', 'UTF8', '--no-sync', ...login],
    asOwner,
  );
  const serverSettings = Object.entries({
    listen_addresses: HOST,
    port,
    unix_socket_directories: '',
    ...(tls && {
      ssl: 'on',
      ssl_cert_file: ownFile('cert.pem', tls.cert),
      ssl_key_file: ownFile('key.pem', tls.key),
    }),
    ...options,
  }).flatMap(([name, value]) => ['-c', `${name}=${value}`]);

  const query = async <Row extends pg.QueryResultRow>(text: string, values?: unknown[]): Promise<Row[]> => {
    const client = new pg.Client({
      host: HOST,
      port,
      user: USER,
      password,
      database: 'postgres',
      ssl: false,
    });
    await client.on('error', () => {}).connect();
    try {
      return (await client.query<Row>(text, values)).rows;
    } finally {
      await client.end();
    }
  };
  const start = async (): Promise<void> => {
    const child = spawn(join(programs, 'postgres'), ['-D', data, ...serverSettings], {
      ...asOwner,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    server = child;
    let log = '';
    child.stderr.on('data', (chunk) => (log = `${log}${chunk}`.slice(-4000)));
    const end = performance.now() + START_TIMEOUT_MS;
    while (!log.includes('ready to accept connections')) {
      if (child.exitCode !== null || performance.now() > end)
        throw new Error(`PostgreSQL did not start: ${log}`);
      await sleep(20);
    }
  };
  const crash = async (): Promise<void> => {
    if (server?.kill('SIGQUIT')) await once(server, 'exit');
  };
  await start();
  return {
    settings: { url: `postgres://${HOST}:${port}/postgres`, user: USER, password },
    query,
    start,
    crash,
    async close() {
      await crash();
      process.off('exit', remove);
      remove();
    },
  };
}

/** That of the newest version. */
function programFolder(): string | undefined {
  return (existsSync(VERSIONS) ? readdirSync(VERSIONS) : [])
    .sort((first, second) => Number(second) - Number(first))
    .map((version) => join(VERSIONS, version, 'bin'))
    .find((folder) => existsSync(join(folder, 'initdb')));
}

/** PostgreSQL refuses to run as root, so root runs it as `nobody`. */
function ownerIds(): { uid: number; gid: number } | undefined {
  const idOf = (flag: string): number => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return process.getuid?.() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
}

/** For a server that cannot pick its own. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const address = server.address();
  await once(server.close(), 'close');
  if (!address || typeof address === 'string') throw new Error('no port is free');
  return address.port;
}
