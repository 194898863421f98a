// Builds Debian packages from dist: npm run package -- [amd64] [arm64] [--output FOLDER] [--level 1..19]
import { mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf, UsageError } from '../../src/protocol/errors.js';
import { addContents, CHECKOUT, manifest } from './contents.js';
import { addControlFiles } from './control.js';
import { requireTool, run } from './run.js';
import { type Architecture, ARCHITECTURES, unpackNode } from './runtime.js';

function readArguments(): { architectures: readonly Architecture[]; output: string; level: string } {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      output: { type: 'string', default: join(CHECKOUT, 'build') },
      level: { type: 'string', default: '12' },
    },
  });
  if (!/^(1\d|[1-9])$/.test(values.level))
    throw new UsageError(`--level must be a zstd level from 1 to 19, not "${values.level}"`);
  const named = positionals.map((wanted) => {
    const architecture = ARCHITECTURES.find(({ name }) => name === wanted);
    if (architecture) return architecture;
    throw new UsageError(`choose ${ARCHITECTURES.map(({ name }) => name).join(' or ')}, not "${wanted}"`);
  });
  return {
    architectures: named.length > 0 ? named : ARCHITECTURES,
    output: resolve(values.output),
    level: values.level,
  };
}

function build(architecture: Architecture, output: string, level: string): string {
  const file = join(output, `postern_${manifest.version}_${architecture.name}.deb`);
  const partial = `${file}.${process.pid}`;
  const work = mkdtempSync(join(tmpdir(), 'postern-package-'));
  try {
    const root = join(work, 'root');
    addContents(root, architecture, unpackNode(architecture, work));
    addControlFiles(root, architecture);
    // The gateway's user must be able to read everything, whatever the umask of the checkout was.
    run('chmod', ['-R', 'u=rwX,go=rX', root]);
    run('dpkg-deb', ['--root-owner-group', '-Zzstd', `-z${level}`, '--build', root, partial]);
    renameSync(partial, file);
    return file;
  } finally {
    rmSync(partial, { force: true });
    rmSync(work, { recursive: true, force: true });
  }
}

try {
  const { architectures, output, level } = readArguments();
  requireTool('dpkg-deb', 'build on Debian 12 or later');
  for (const { name, triplet } of architectures) {
    const packages = `gcc-${triplet.replace('_', '-')} libc6-dev-${name}-cross`;
    requireTool(`${triplet}-gcc`, `install gcc on an ${name} machine, and elsewhere ${packages}`);
  }
  mkdirSync(output, { recursive: true });
  for (const architecture of architectures) console.log(build(architecture, output, level));
} catch (error) {
  console.error(`The package was not built: ${messageOf(error)}`);
  process.exitCode = error instanceof UsageError ? 2 : 1;
}
