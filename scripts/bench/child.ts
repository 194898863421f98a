// A server under measurement, in a process of its own. The figures on memory and disk need Linux's /proc.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { SettingsInput } from '../../src/config/schema.js';

export interface Memory {
  readonly resident: number;
  /** Resident, less the pages of the store's mapped file. Both in MB. */
  readonly besideStore: number;
  /** `RssAnon`: what no file backs, in MB. */
  readonly anonymous: number;
}

export interface Child {
  readonly readyMs: number;
  url(scheme: string): URL;
  memory(): Memory;
  /** What it has handed to write calls, and what the kernel counts for the cached pages that those dirtied. */
  bytesWritten(): { handed: number; dirtied: number };
  /** The processor time of all its threads so far. */
  processorMs(): number;
  stop(): Promise<void>;
}

// Each directory and each child has a listener that cleans it up.
process.setMaxListeners(0);

export function scratchDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), 'postern-bench-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** A process's counts include those of its children that have ended. */
export function bytesWrittenBy(pid: number): ReturnType<Child['bytesWritten']> {
  const counts = readFileSync(`/proc/${pid}/io`, 'utf8');
  return {
    handed: Number(/^wchar: (\d+)/m.exec(counts)?.[1]),
    dirtied: Number(/^write_bytes: (\d+)/m.exec(counts)?.[1]),
  };
}

/** `postern start`, on free ports. */
export function spawnGateway(settings: SettingsInput): Promise<Child> {
  const config = join(scratchDirectory(), 'postern.json');
  writeFileSync(
    config,
    JSON.stringify({ coap: { port: 0 }, mqtt: { port: 0 }, http: { port: 0 }, ...settings }),
  );
  return spawnServer('../../src/cli/main.js', 'start', '--config', config);
}

/** The first line that `script` prints must hold its URLs. */
export async function spawnServer(script: string, ...words: string[]): Promise<Child> {
  const began = performance.now();
  const path = fileURLToPath(new URL(script, import.meta.url));
  const child = spawn(process.execPath, [path, ...words], { stdio: ['ignore', 'pipe', 'inherit'] });
  process.once('exit', () => child.kill());
  const exited = once(child, 'exit');
  const first = await createInterface(child.stdout)[Symbol.asyncIterator]().next();
  if (first.done) throw new Error(`${script} did not start`);
  const proc = (file: string): string => readFileSync(`/proc/${child.pid}/${file}`, 'utf8');
  return {
    readyMs: performance.now() - began,
    url: (scheme) =>
      new URL(first.value.split(' ').find((word) => word.startsWith(`${scheme}://`)) ?? scheme),
    memory() {
      const resident = Number(/VmRSS:\s+(\d+)/.exec(proc('status'))?.[1]);
      const mapped = [...proc('smaps').matchAll(/data\.mdb\n[^]*?Rss:\s+(\d+)/g)];
      const store = mapped.reduce((sum, [, size]) => sum + Number(size), 0);
      const anonymous = Number(/RssAnon:\s+(\d+)/.exec(proc('status'))?.[1]) / 1024;
      return { resident: resident / 1024, besideStore: (resident - store) / 1024, anonymous };
    },
    bytesWritten: () => bytesWrittenBy(child.pid ?? 0),
    processorMs: () =>
      readdirSync(`/proc/${child.pid}/task`).reduce(
        (sum, thread) => sum + parseInt(proc(`task/${thread}/schedstat`)) / 1e6,
        0,
      ),
    async stop() {
      child.kill();
      await exited;
    },
  };
}
