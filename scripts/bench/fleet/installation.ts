// The real parts of the fleet, each set up with the commands that an operator would use.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { Credentials } from '../../../src/authentication/credentials.js';
import { loadSettings } from '../../../src/config/load.js';
import { homeOf, type Settings } from '../../../src/config/schema.js';
import { isFields } from '../../../src/util/value.js';
import { type Child, scratchDirectory, spawnServer } from '../child.js';
import { freePort } from '../postgresql.js';

const MAIN = '../../src/cli/main.js';
const HOST = '127.0.0.1';

/** A directory that `postern init` has written. */
export class Installation {
  readonly directory = scratchDirectory();
  readonly file = join(this.directory, 'gateway.yaml');

  /** Runs `postern` on it, and gives what that printed. */
  async run(...words: string[]): Promise<string> {
    const main = fileURLToPath(new URL(`../${MAIN}`, import.meta.url));
    const command = [main, ...words, '--config', this.file];
    return (await promisify(execFile)(process.execPath, command, { maxBuffer: 64 << 20 })).stdout;
  }

  /** Changes settings, and keeps the other members of their sections. */
  change(changes: Record<string, object | boolean>): void {
    const written: unknown = parse(readFileSync(this.file, 'utf8'));
    const settings: Record<string, unknown> = isFields(written) ? written : {};
    for (const [name, value] of Object.entries(changes)) {
      const before = settings[name];
      settings[name] = isFields(before) && typeof value === 'object' ? { ...before, ...value } : value;
    }
    writeFileSync(this.file, JSON.stringify(settings));
  }

  settings(): Promise<Settings> {
    return loadSettings({ file: this.file, env: {} });
  }

  start(): Promise<Child> {
    return spawnServer(MAIN, 'start', '--config', this.file);
  }
}

/** On loopback, where the limits for one address apply as they would to a fleet behind one NAT. */
export async function initIn(): Promise<Installation> {
  const cloud = new Installation();
  await cloud.run('init', '--role', 'in', '--host', HOST);
  cloud.change({
    coap: { host: HOST, port: 0, dtlsPort: undefined },
    http: { host: HOST, port: 0, tlsPort: 0 },
    mqtt: { host: HOST, port: 0, tlsPort: await freePort() },
    limits: { includeLoopback: true },
    log: { level: 'error' },
  });
  return cloud;
}

/** Stores a secret for each ID in one step, where each join would store one. */
export async function addSecrets(
  settings: Settings,
  ids: readonly string[],
): Promise<{ id: string; secret: string }[]> {
  const logins = ids.map((id) => ({ id, secret: randomBytes(24).toString('base64url') }));
  const issued = new Date().toISOString();
  await new Credentials(settings.dataDir, homeOf(settings), console).putAll(() =>
    logins.map(({ id, secret }) => ({ identity: id, secret, issued })),
  );
  return logins;
}

/** The IN-CSE must be running. The gateway then listens only for plain HTTP, and asks for no login. */
export async function joinGateway(cloud: Installation, id: string): Promise<Installation> {
  const gateway = new Installation();
  const joinString = (await cloud.run('fleet', 'add', id, '--host', HOST)).trim();
  await gateway.run('init', '--join', joinString, '--replicate', 'gateway/*', '--accept-policies');
  gateway.change({
    coap: false,
    mqtt: false,
    http: { host: HOST, port: 0, tlsPort: undefined },
    requireAuthentication: false,
    log: { level: 'error' },
  });
  return gateway;
}
