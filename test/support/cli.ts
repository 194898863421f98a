// The `postern` command, always outside the test's process: it may open a store that a gateway here has open.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const ENTRY = new URL('../../src/cli/main.js', import.meta.url);
const HOST = new URL('command-host.js', import.meta.url);
const END_MARK = '<end of the command>';
/** Two commands can run at once, and any more wait their turn. */
const MOST_HOSTS = 2;

/** Starts the command in a new process. `output` grows as it prints, and `ended` gives `{code, stdout, stderr}`. */
export function launch(args, { cwd, env } = {}) {
  const options = { cwd, env: { PATH: process.env.PATH, ...env } };
  const child = spawn(process.execPath, [fileURLToPath(ENTRY), ...args], options);
  const output = outputOf(child);
  return { child, output, ended: once(child, 'close').then(([code]) => ({ code, ...output })) };
}

/** Runs the command to its end, and gives `{code, stdout, stderr}`. Unless it must be new, the process is reused. */
export async function postern(args, { cwd = process.cwd(), env = {} } = {}) {
  const needsNewProcess =
    args[0] === 'start' || Object.keys(env).some((name) => !name.startsWith('POSTERN_'));
  if (needsNewProcess) return launch(args, { cwd, env }).ended;
  const place = places.pop() ?? (await new Promise((resolve) => waiting.push(resolve)));
  try {
    if (!place.host?.child.connected) place.host = startHost();
    return await runIn(place.host, { args: args.map(String), cwd, env: { PATH: process.env.PATH, ...env } });
  } finally {
    if (waiting.length > 0) waiting.shift()(place);
    else places.push(place);
  }
}

const places = Array.from({ length: MOST_HOSTS }, () => ({}));
const waiting = [];

/** The host ends by itself when this process does, because its channel closes. */
function startHost() {
  const child = fork(HOST, [ENTRY.href, END_MARK], { env: {}, execArgv: [], silent: true });
  child.stdin.end();
  return { child, output: outputOf(child) };
}

function runIn({ child, output }, job) {
  const handles = [child, child.channel, child.stdout, child.stderr];
  return new Promise((resolve) => {
    const finish = (code) => {
      child.off('close', finish);
      for (const stream of [child.stdout, child.stderr]) stream.off('data', finishIfMarked);
      for (const handle of handles) handle.unref();
      const [stdout, stderr] = [output.stdout, output.stderr].map((text) => text.split(END_MARK)[0]);
      output.stdout = output.stderr = '';
      resolve({ code, stdout, stderr });
    };
    const finishIfMarked = () => {
      const codes = [output.stdout, output.stderr].map((text) => text.split(END_MARK)[1]);
      if (codes.every((code) => code?.endsWith('\n'))) finish(Number(codes[0]));
    };
    // A command that crashes, or calls process.exit, takes its host with it.
    child.on('close', finish);
    for (const stream of [child.stdout, child.stderr]) stream.on('data', finishIfMarked);
    for (const handle of handles) handle.ref();
    child.send(job);
  });
}

function outputOf(child) {
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  return output;
}
