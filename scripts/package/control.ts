// What dpkg reads: the description of a package, its checksums, and the scripts that set it up and remove it.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { manifest, PROGRAM, TEMPLATES } from './contents.js';
import { type Architecture, NODE_VERSION } from './runtime.js';

/** LMDB's prebuilt binary needs glibc 2.34. */
const OLDEST_GLIBC_MINOR = 34;

export function addControlFiles(root: string, architecture: Architecture): void {
  const files = readdirSync(root, { recursive: true, encoding: 'utf8' })
    .filter((file) => statSync(join(root, file)).isFile())
    .sort();
  const kibibytes = files.reduce((sum, file) => sum + Math.ceil(statSync(join(root, file)).size / 1024), 0);
  const md5 = (file: string): string =>
    createHash('md5')
      .update(readFileSync(join(root, file)))
      .digest('hex');
  const write = (name: string, lines: readonly string[]): void =>
    writeFileSync(join(root, 'DEBIAN', name), `${lines.join('\n')}\n`);

  mkdirSync(join(root, 'DEBIAN'));
  write(
    'md5sums',
    files.map((file) => `${md5(file)}  ${file}`),
  );
  write('control', [
    'Package: postern',
    // The revision is the time of the build, so that apt takes any later build as an upgrade.
    `Version: ${manifest.version.replace('-', '~')}-${new Date().toISOString().replace(/\D/g, '').slice(0, 14)}`,
    `Architecture: ${architecture.name}`,
    'Maintainer: The Postern project',
    `Installed-Size: ${kibibytes}`,
    `Depends: libc6 (>= ${glibcNeeded(root)}), libgcc-s1, libstdc++6, passwd`,
    'Section: net',
    'Priority: optional',
    'Description: oneM2M edge gateway',
    ` ${manifest.description}.`,
    ` It runs on its own copy of Node ${NODE_VERSION}.`,
  ]);
  for (const script of ['postinst', 'prerm', 'postrm'])
    writeFileSync(join(root, 'DEBIAN', script), readFileSync(join(TEMPLATES, script)), { mode: 0o755 });
}

/** An addon that was compiled on a newer system can need that system's glibc. */
function glibcNeeded(root: string): string {
  const addon = readFileSync(join(root, PROGRAM, 'build/dtls.node'), 'latin1');
  const minors = [...addon.matchAll(/GLIBC_2\.(\d+)/g)].map(([, minor]) => Number(minor));
  return `2.${Math.max(OLDEST_GLIBC_MINOR, ...minors)}`;
}
