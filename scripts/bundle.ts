// Joins the compiled files of `postern start` into a few, in dist/bundle. Node keeps about 15 kB for each module that
// it loads, and a gateway has over 400. What the source loads on demand stays a file of its own.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, type Plugin } from 'rolldown';

const DIST = fileURLToPath(new URL('../', import.meta.url));
const BUNDLE = `${DIST}bundle`;

/** A module finds its neighbours, such as a worker's script, from where it was compiled to. */
const keepModuleUrls: Plugin = {
  name: 'keep-module-urls',
  transform(code, file) {
    const url = `new URL(${JSON.stringify(relative(BUNDLE, file))}, import.meta.url).href`;
    return code.replaceAll('import.meta.url', url);
  },
};

/** V8 keeps a file's text, with two bytes for each character if a single one needs two. */
function toAscii(code: string): string {
  return code.replace(/[\u0080-\uffff]/g, (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

const { output } = await build({
  input: `${DIST}src/cli/start-entry.js`,
  platform: 'node',
  external: /^[^./]/,
  plugins: [keepModuleUrls],
  write: false,
  // The names stay, so that a stack trace can be read.
  output: { dir: BUNDLE, chunkFileNames: '[name].js', minify: 'dce-only', comments: false },
});

// A file that has not changed is left alone, since a gateway that runs from this folder may be about to load it.
mkdirSync(BUNDLE, { recursive: true });
const chunks = new Map(
  output.flatMap((file) => (file.type === 'chunk' ? [[file.fileName, toAscii(file.code)]] : [])),
);
for (const name of readdirSync(BUNDLE)) if (!chunks.has(name)) rmSync(join(BUNDLE, name));
for (const [name, code] of chunks) {
  const path = join(BUNDLE, name);
  if (!existsSync(path) || readFileSync(path, 'utf8') !== code) writeFileSync(path, code);
}
