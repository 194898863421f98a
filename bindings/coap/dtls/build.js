// Builds the DTLS addon with the system's C compiler: node build.js [--optional] [--output FILE] [--headers FOLDER]
// CC and CFLAGS are honoured. With --optional, as during install, a failure is only reported.
// --headers names the headers of the Node that will load the addon, if that is not the one that runs this script.
/// <reference types="node" />
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const here = dirname(fileURLToPath(import.meta.url));
const { values } = parseArgs({
  options: {
    optional: { type: 'boolean' },
    headers: { type: 'string' },
    output: { type: 'string', default: join(here, '../../../build/dtls.node') },
  },
});

const words = (text = '') => text.split(/\s+/).filter((word) => word !== '');

/** @returns {string} */
function findHeaders() {
  const places = ['node', 'nodejs/src'].map((name) => join(dirname(process.execPath), '../include', name));
  const found = places.find((place) => existsSync(join(place, 'node_api.h')));
  if (!found) throw new Error(`Node's headers are not in ${places[0]}`);
  return found;
}

/** @param {string} output */
function build(output) {
  const [compiler = 'cc', ...compilerFlags] = words(process.env.CC);
  // OpenSSL is not linked: its symbols are those of the Node that loads the addon, and are all bound then.
  const linking = process.platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : ['-Wl,-z,relro,-z,now'];
  const library = ['-fPIC', '-shared', '-fvisibility=hidden', ...linking];
  const flags = ['-std=gnu11', '-O2', '-Wall', '-fstack-protector-strong', ...library];
  const source = [
    '-I',
    values.headers ?? findHeaders(),
    ...['addon.c', 'session.c', 'udp.c'].map((name) => join(here, name)),
  ];
  // A running gateway has the old file mapped, so it is replaced and not overwritten.
  const partial = `${output}.${process.pid}`;
  mkdirSync(dirname(output), { recursive: true });
  try {
    const options = [...compilerFlags, ...flags, ...words(process.env.CFLAGS), ...source, '-o', partial];
    execFileSync(compiler, options, { stdio: ['ignore', 'inherit', 'inherit'] });
    renameSync(partial, output);
  } catch (error) {
    const missing = error instanceof Error && 'code' in error && error.code === 'ENOENT';
    throw new Error(missing ? `there is no C compiler (${compiler})` : `${compiler} failed`);
  } finally {
    rmSync(partial, { force: true });
  }
}

try {
  build(resolve(values.output));
} catch (error) {
  const cause = error instanceof Error ? error.message : String(error);
  console.error(`The DTLS addon was not built: ${cause}. Everything but coaps:// works without it.`);
  process.exitCode = values.optional ? 0 : 1;
}
