// The files that a package installs.
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { object, parse, string } from 'valibot';
import { run } from './run.js';
import type { Architecture } from './runtime.js';

export const CHECKOUT = fileURLToPath(new URL('../../../', import.meta.url));
export const TEMPLATES = join(CHECKOUT, 'scripts/package/debian');
export const PROGRAM = 'usr/lib/postern';
const DOCS = 'usr/share/doc/postern';

export const manifest = parse(
  object({ version: string(), description: string() }),
  JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8')),
);

/** Type declarations, source maps, and binaries for another C library. */
const UNUSED = /\.(d\.[cm]?ts|[cm]?js\.map|ts\.map|musl\.node)$/;

/** `node` is the folder of the unpacked Node. */
export function addContents(root: string, architecture: Architecture, node: string): void {
  const program = join(root, PROGRAM);
  const copy = (paths: readonly string[], to: string, filter?: typeof hasSource): void => {
    for (const path of paths) cpSync(join(CHECKOUT, path), join(to, path), { recursive: true, filter });
  };
  copy(['dist/src', 'dist/bindings'], program, hasSource);
  copy(['dist/bundle', 'package.json', 'package-lock.json', 'src/console/static'], program);
  installDependencies(program, architecture);
  buildAddon(program, architecture, node);
  cpSync(join(node, 'bin/node'), join(program, 'node'));
  cpSync(join(TEMPLATES, 'postern'), join(root, 'usr/bin/postern'));
  for (const file of [join(program, 'node'), join(root, 'usr/bin/postern')]) chmodSync(file, 0o755);
  cpSync(join(CHECKOUT, 'config/postern.service'), join(root, 'usr/lib/systemd/system/postern.service'));

  copy(['README.md', 'docs', 'config', 'examples'], join(root, DOCS));
  cpSync(join(CHECKOUT, 'LICENSE'), join(root, DOCS, 'copyright'));
  cpSync(join(node, 'LICENSE'), join(root, DOCS, 'copyright.node'));
}

/** dist keeps what was built from files that have since moved, and an old command there would still be offered. */
function hasSource(built: string): boolean {
  const source = join(CHECKOUT, relative(join(CHECKOUT, 'dist'), built));
  return existsSync(source.replace(/\.js$/, '.ts')) || existsSync(source);
}

/** Install scripts are not run: they would test the prebuilt binaries on this machine, which may be of another kind. */
function installDependencies(program: string, { cpu }: Architecture): void {
  const target = ['--os=linux', `--cpu=${cpu}`, '--libc=glibc'];
  const quiet = ['--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error'];
  const only = ['--omit=dev', '--include=optional', '--ignore-scripts', '--no-bin-links'];
  run('npm', ['ci', '--prefix', program, ...only, ...target, ...quiet], { cwd: program });
  rmSync(join(program, 'package-lock.json'));

  const modules = join(program, 'node_modules');
  // npm says nothing when it fails to fetch an optional package, and LMDB's binary is one.
  const lmdb = `@lmdb/lmdb-linux-${cpu}`;
  if (!existsSync(join(modules, lmdb)))
    throw new Error(`npm did not install ${lmdb}; it must be npm 10 or later`);
  for (const file of readdirSync(modules, { recursive: true, encoding: 'utf8' }))
    if (UNUSED.test(file)) rmSync(join(modules, file));
}

function buildAddon(program: string, { triplet }: Architecture, node: string): void {
  const options = ['--headers', join(node, 'include/node'), '--output', join(program, 'build/dtls.node')];
  run(process.execPath, [join(CHECKOUT, 'bindings/coap/dtls/build.js'), ...options], {
    env: { ...process.env, CC: `${triplet}-gcc` },
  });
}
