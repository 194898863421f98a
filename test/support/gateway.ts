// Gateways on free loopback ports, in this process or in one of their own, and originators to use them.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createClient } from '../../bindings/index.js';
import { parseSettings } from '../../src/config/parse.js';
import { homeOf } from '../../src/config/schema.js';
import { startGateway } from '../../src/start-up.js';
import { ALL, Operation, ResourceType, Status } from './names.js';

export const COMMAND = fileURLToPath(new URL('../../src/cli/main.js', import.meta.url));
export { ALL };

const TYPES = {
  acp: ResourceType.accessControlPolicy,
  ae: ResourceType.ae,
  cnt: ResourceType.container,
  cin: ResourceType.contentInstance,
  grp: ResourceType.group,
};

/** Removed when the process ends, so that it outlives every gateway that uses it. */
export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), 'postern-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  return directory;
}
process.setMaxListeners(0);

export function settingsWith(overrides = {}) {
  return {
    dataDir: overrides.dataDir ?? scratch(),
    admin: { trustLoopback: true },
    coap: { port: 0 },
    mqtt: { port: 0 },
    http: { port: 0 },
    ...overrides,
  };
}

/** In this process. To restart it, `close()` it and pass its `settings` here again. */
export async function runGateway(t, overrides = {}, options = {}) {
  const settings = settingsWith(overrides);
  const gateway = await startGateway(parseSettings(settings), options);
  /** Skips the sockets, and counts as proved. For bulk that a test needs but does not examine. */
  const direct = (from) => originator(from, (request) => gateway.request(request));
  return { ...handleOf(t, settings, gateway.urls, () => gateway.close()), direct };
}

/** As `postern start` in a process of its own, which `kill()` ends with SIGKILL. */
export async function spawnGateway(t, overrides = {}, { env = {}, prefix = [] } = {}) {
  const settings = settingsWith(overrides);
  const config = join(scratch(), 'postern.json');
  writeFileSync(config, JSON.stringify(settings));
  const [program, ...words] = [...prefix, process.execPath, COMMAND, 'start', '--config', config];
  const child = spawn(program, words, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const exited = once(child, 'exit');
  let output = '';
  const urls = await new Promise((resolve, reject) => {
    const read = (chunk) => {
      output += chunk;
      const ready = /ready.*\n/.exec(output)?.[0];
      if (ready) resolve(ready.match(/[a-z]+:\/\/[\w.:[\]-]+\d/g) ?? []);
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.once('close', (code) => reject(new Error(`the gateway ended with ${code}: ${output}`)));
  });
  const end = (signal) => (child.kill(signal), exited);
  const handle = handleOf(t, settings, urls, () => end('SIGTERM'));
  return { ...handle, config, child, output: () => output, kill: () => end('SIGKILL') };
}

function handleOf(t, settings, urls, stop) {
  const parsed = parseSettings(settings);
  const client = createClient(homeOf(parsed), { payloadBytes: 64 << 20, nesting: 128 });
  let closing;
  const close = () => (closing ??= client.close().then(stop));
  t.teardown(close);
  const url = (scheme) => new URL(urls.find((each) => each.startsWith(`${scheme}:`)));
  const as = (from, { via = 'http', serialization = 'json', security, timeoutMs = 20_000 } = {}) =>
    originator(from, (request) => client.send(url(via), request, { serialization, timeoutMs, security }));
  return { settings, urls, url, as, admin: as(parsed.admin.originator), close };
}

/** Each method gives the response, with `body` for what is inside its root and `cause` for its `m2m:dbg`. */
export function originator(from, transmit) {
  const send = async (request) => {
    const response = await transmit({ fr: from, rqi: randomUUID(), rvi: '3', ...request });
    return { ...response, body: Object.values(response.pc ?? {})[0], cause: response.pc?.['m2m:dbg'] };
  };
  /** `kind` is a short name such as `cnt`, with `ty` among the `extra` parameters for one not listed above. */
  const create = (to, kind, attributes, extra) =>
    send({ op: Operation.create, to, ty: TYPES[kind], pc: wrap(kind, attributes), ...extra });
  /** A Create that the test relies on: gives the resource, or throws. */
  const make = async (...words) => {
    const { rsc, body, cause } = await create(...words);
    if (rsc !== Status.created)
      throw new Error(`${from} could not create ${words[1]} under ${words[0]}: ${rsc} ${cause}`);
    return body;
  };
  return {
    from,
    send,
    create,
    make,
    retrieve: (to, extra) => send({ op: Operation.retrieve, to, ...extra }),
    discover: (to, criteria, extra) =>
      send({ op: Operation.retrieve, to, fc: { fu: 1, ...criteria }, ...extra }),
    update: (to, kind, attributes, extra) =>
      send({ op: Operation.update, to, pc: wrap(kind, attributes), ...extra }),
    delete: (to, extra) => send({ op: Operation.delete, to, ...extra }),
    register: (rn, attributes) => make('-', 'ae', { rn, api: 'Ntest', rr: false, srv: ['3'], ...attributes }),
    /** A policy that this originator administers. */
    policy: (to, acr, attributes) =>
      make(to, 'acp', { pv: { acr }, pvs: { acr: [{ acor: [from], acop: ALL }] }, ...attributes }),
  };
}

function wrap(kind, attributes) {
  return { [kind.includes(':') ? kind : `m2m:${kind}`]: attributes };
}

/** A system clock for `runGateway`'s `time` option, which a test moves. */
export function movableTime(start = Date.now()) {
  const began = performance.now();
  let [passed, jumped] = [0, 0];
  const monotonic = () => performance.now() - began + passed;
  return {
    monotonic,
    wall: () => Math.floor(start + monotonic() + jumped),
    pass: (milliseconds) => (passed += milliseconds),
    jumpTo: (time) => (jumped = time - start - monotonic()),
  };
}

/** Polls until `probe` gives something truthy, and gives that. */
export async function until(probe, what = 'a condition', timeoutMs = 90_000) {
  for (const end = performance.now() + timeoutMs; performance.now() < end; await sleep(20)) {
    const result = await probe();
    if (result) return result;
  }
  throw new Error(`gave up waiting for ${what}`);
}
