// Joins the compiled files of `postern start` into a few, in dist/bundle. Node keeps about 15 kB for each module that
// it loads, and a gateway has over 400. What the source loads on demand stays a file of its own.
import { rmSync } from 'node:fs';
import { relative } from 'node:path';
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
const escapeToAscii: Plugin = {
  name: 'escape-to-ascii',
  generateBundle(_, files) {
    const escape = (character: string): string =>
      `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
    for (const file of Object.values(files))
      if (file.type === 'chunk') file.code = file.code.replace(/[\u0080-\uffff]/g, escape);
  },
};

rmSync(BUNDLE, { recursive: true, force: true });
await build({
  input: `${DIST}src/cli/start-entry.js`,
  platform: 'node',
  external: /^[^./]/,
  plugins: [keepModuleUrls, escapeToAscii],
  // The names stay, so that a stack trace can be read.
  output: { dir: BUNDLE, chunkFileNames: '[name].js', minify: 'dce-only', comments: false },
});
