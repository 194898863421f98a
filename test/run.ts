// Runs test files side by side, each with plain `node`, and reports in TAP: node dist/test/run.js [PATH...]
// A path is a file or a folder in test/. With none, it runs all that need nothing but Node.
//
// The `tap` command runs them too, but puts its loaders into every process that a test starts, which is slow.
import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const NEED_MORE_THAN_NODE = ['interop', 'browser', 'install', 'package'];
/** These take longest, and start first so that none is left running alone at the end. */
const SLOW = [
  'install',
  'interop/faults-disk',
  'interop/dtls-sanitizer',
  'admin',
  'announcements/outage',
  'authorization/model',
  'bindings/mqtt/bursts',
  'delegation/fleet',
  'faults',
  'network/uplink',
  'policy/model',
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

async function run(name) {
  const began = performance.now();
  // Node reads extra authorities at every start, which is slow. Only an installation needs them, for its registry.
  const authorities = isIn(['install'], name) ? {} : { NODE_EXTRA_CA_CERTS: undefined };
  const options = {
    cwd: ROOT,
    env: { TAP_TIMEOUT: '240', ...process.env, ...authorities },
    timeout: LAST_RESORT_MS,
    killSignal: 'SIGKILL',
    maxBuffer: 256 << 20,
  };
  const [error, stdout, stderr] = await new Promise((resolve) =>
    execFile(process.execPath, [`dist/test/${name}.test.js`], options, (...result) => resolve(result)),
  );
  const summary = /^# \{ total.*/m.exec(stdout)?.[0] ?? '';
  const count = (kind) => Number(new RegExp(`${kind}: (\\d+)`).exec(summary)?.[1] ?? 0);
  return {
    pass: count('pass'),
    // A file that crashed, or asserted nothing, may have failed no assertion, but must count.
    fail: count('fail') || (error || count('total') === 0 ? 1 : 0),
    skip: count('skip') + count('todo'),
    seconds: (performance.now() - began) / 1000,
    output: `${stdout}${stderr}ended with ${error?.signal ?? error?.code ?? 0}`,
  };
}

const queue = select(process.argv.slice(2).map(nameOf));
const totals = { pass: 0, fail: 0, skip: 0 };
let finished = 0;

async function work() {
  for (let name; (name = queue.shift());) {
    const result = await run(name);
    for (const kind of Object.keys(totals)) totals[kind] += result[kind];
    const { pass, fail, seconds, output } = result;
    if (fail > 0) console.log(output.replace(/^ *ok \d.*\n/gm, '').replace(/^/gm, '# '));
    const verdict = fail > 0 ? 'not ok' : 'ok';
    console.log(`${verdict} ${++finished} - test/${name}.test.ts: ${pass} passed in ${seconds.toFixed(1)} s`);
  }
}

console.log(`TAP version 14\n1..${queue.length}`);
await Promise.all(Array.from({ length: JOBS }, work));
const { pass, fail, skip } = totals;
console.log(`# { total: ${pass + fail + skip}, pass: ${pass}, fail: ${fail}, skip: ${skip} }`);
process.exitCode = fail > 0 ? 1 : 0;
