// Runs test files side by side with plain `node`, and reports in TAP: node dist/test/run.js [PATH...]
// A path is a file or a folder in test/. With none, it runs all that need nothing but Node.
//
// The `tap` command runs them too, but puts its loaders into every process that a test starts, which is slow.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const NEED_MORE_THAN_NODE = ['interop', 'browser', 'install', 'package'];
/** These take longest, and start first so that none is left running alone at the end. */
const SLOW = [
  'install',
  'interop/nats',
  'interop/postgresql',
  'interop/power-cut',
  'interop/faults-disk',
  'interop/dtls-sanitizer',
  'admin',
  'announcements/outage',
  'authorization/model',
  'bindings/mqtt/bursts',
  'delegation/fleet',
  'faults',
  'fleet',
  'network/uplink',
  'policy/model',
  'rollout',
  'store',
];
/** More files than cores, since most tests spend much of their time waiting. */
const JOBS = Number(process.env.TAP_JOBS) || Math.min(2 * availableParallelism(), 12);
/** Each file has its own timeout. This one is for a process that fails to end. */
const LAST_RESORT_MS = 600_000;

const isIn = (paths, name) => paths.some((path) => `${name}/`.startsWith(`${path}/`));
const nameOf = (path) => path.replace(/^(\.\/)?(dist\/)?test\//, '').replace(/(\.test\.[jt]s|\/)$/, '');

/** Lists the sources, because dist keeps what was built from files that have since moved. */
function select(paths) {
  const names = readdirSync(`${ROOT}test`, { recursive: true })
    .filter((file) => file.endsWith('.test.ts'))
    .map(nameOf)
    .sort((a, b) => isIn(SLOW, b) - isIn(SLOW, a) || a.localeCompare(b));
  for (const path of paths)
    if (!names.some((name) => isIn([path], name))) {
      console.error(`there are no tests in test/${path}`);
      process.exit(2);
    }
  return names.filter((name) => (paths.length > 0 ? isIn(paths, name) : !isIn(NEED_MORE_THAN_NODE, name)));
}

/** `ended` gives its exit code or signal, once all that it printed is in `output`. */
function launch(script, name) {
  // Node reads extra authorities at every start, which is slow. Only an installation needs them, for its registry.
  const authorities = isIn(['install'], name) ? {} : { NODE_EXTRA_CA_CERTS: undefined };
  const env = { TAP_TIMEOUT: '240', ...process.env, ...authorities };
  const child = fork(`dist/test/${script}.js`, { cwd: ROOT, env, stdio: ['ignore', 'pipe', 'pipe', 'ipc'] });
  const launched = {
    child,
    output: '',
    ended: once(child, 'close').then(([code, signal]) => signal ?? code),
  };
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text) => (launched.output += text));
  return launched;
}

async function withLastResort({ child }, work) {
  const timer = setTimeout(() => child.kill('SIGKILL'), LAST_RESORT_MS);
  return work.finally(() => clearTimeout(timer));
}

async function runAlone(name) {
  const alone = launch(`${name}.test`, name);
  const end = await withLastResort(alone, alone.ended);
  const summary = /^# \{ total.*/m.exec(alone.output)?.[0] ?? '';
  const count = (kind) => Number(new RegExp(`${kind}: (\\d+)`).exec(summary)?.[1] ?? 0);
  const counts = { pass: count('pass'), fail: count('fail'), skip: count('skip') + count('todo') };
  return { ...counts, ok: end === 0, output: `${alone.output}ended with ${end}` };
}

/** Runs files in one process, until one fails. See support/tap.ts. */
class Host {
  #running;

  async run(name) {
    const host = (this.#running ??= launch('host', name));
    host.output = '';
    host.child.send({ name }, () => {});
    // tap sends messages of its own.
    const reported = new Promise((resolve) =>
      host.child.removeAllListeners('message').on('message', ({ counts }) => counts && resolve(counts)),
    );
    const counts = await withLastResort(host, Promise.race([reported, host.ended.then(() => undefined)]));
    if (counts?.ok) return { ...counts, output: '' };
    return { pass: 0, fail: 0, skip: 0, ...counts, ...(await this.close()), ok: false };
  }

  /** It must end by itself, or a file has left something open. */
  async close() {
    const host = this.#running;
    this.#running = undefined;
    if (!host) return { ok: true };
    host.child.send({}, () => {});
    const end = await withLastResort(host, host.ended);
    return { ok: end === 0, output: `${host.output}ended with ${end}` };
  }
}

const queue = select(process.argv.slice(2).map(nameOf));
const totals = { pass: 0, fail: 0, skip: 0 };
let finished = 0;

const printOutput = (output) => console.log(output.replace(/^ *ok \d.*\n/gm, '').replace(/^/gm, '# '));

async function work() {
  const host = new Host();
  for (let name; (name = queue.shift());) {
    const began = performance.now();
    const isShared = readFileSync(`${ROOT}test/${name}.test.ts`, 'utf8').includes('/support/tap.js');
    const result = await (isShared ? host.run(name) : runAlone(name));
    // A file that crashed, or asserted nothing, may have failed no assertion, but must count.
    if (!result.ok || result.pass + result.skip === 0) result.fail ||= 1;
    for (const kind of Object.keys(totals)) totals[kind] += result[kind];
    if (result.fail > 0) printOutput(result.output);
    const took = `${result.pass} passed in ${((performance.now() - began) / 1000).toFixed(1)} s`;
    console.log(`${result.fail > 0 ? 'not ok' : 'ok'} ${++finished} - test/${name}.test.ts: ${took}`);
  }
  const { ok, output } = await host.close();
  if (ok) return;
  totals.fail++;
  printOutput(`a shared process failed after its last file\n${output}`);
}

console.log(`TAP version 14\n1..${queue.length}`);
await Promise.all(Array.from({ length: JOBS }, work));
const { pass, fail, skip } = totals;
console.log(`# { total: ${pass + fail + skip}, pass: ${pass}, fail: ${fail}, skip: ${skip} }`);
process.exitCode = fail > 0 ? 1 : 0;
