import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { COMMAND } from './gateway.js';

/** Starts the command. `output` grows as it prints, and `ended` gives `{code, stdout, stderr}`. */
export function launch(args, { cwd, env } = {}) {
  const child = spawn(process.execPath, [COMMAND, ...args], { cwd, env: { PATH: process.env.PATH, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  return { child, output, ended: once(child, 'close').then(([code]) => ({ code, ...output })) };
}

export function postern(args, options) {
  return launch(args, options).ended;
}
