// Holds the source to the layers of docs/architecture.md, and the docs to their own links.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from './support/tap.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const read = (file) => readFileSync(join(ROOT, file), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((file) => file.endsWith(ending))
    .map((file) => join(folder, file));

const LAYERS = [...read('docs/architecture.md').matchAll(/^\| `(src\/[a-z]+)/gm)].map(([, layer]) => layer);
/** The package's exports stand beside the wiring. */
const layerOf = (file) =>
  LAYERS.findIndex((layer) =>
    file.replace(/^src\/(index|api|parts|start-up)\./, 'src/gateway.').startsWith(layer),
  );

function mayImport(file, specifier) {
  if (specifier === 'lmdb') return file.startsWith('src/store/');
  if (!specifier.startsWith('.')) return true;
  const target = normalize(join(dirname(file), specifier));
  if (file.startsWith('bindings/')) return /^(bindings|src\/(protocol|util))\//.test(target);
  if (target.startsWith('bindings/')) return file === 'src/gateway.ts' || file === 'src/client/index.ts';
  const [service, other] = [file, target].map((path) => /^src\/services\/(\w+)/.exec(path)?.[1]);
  if (service && other) return service === other;
  return layerOf(target) >= 0 && layerOf(target) <= layerOf(file);
}

t.test('imports point one way', async (t) => {
  const imports = [...filesIn('src', '.ts'), ...filesIn('bindings', '.ts')].flatMap((file) =>
    [...read(file).matchAll(/(?:from |import\()'([^']+)'/g)].map(([, specifier]) => [file, specifier]),
  );
  t.ok(imports.length > 500);
  t.same(
    imports.filter(([file, specifier]) => !mayImport(file, specifier)),
    [],
  );
});

t.test('an exported type name has one meaning', async (t) => {
  const names = [...filesIn('src', '.ts'), ...filesIn('bindings', '.ts')].flatMap((file) =>
    [...read(file).matchAll(/^export (?:type|interface|class) (\w+)/gm)].map(([, name]) => name),
  );
  t.ok(names.length > 200);
  t.same(
    names.filter((name, index) => names.indexOf(name) < index),
    [],
  );
});

t.test('every link in the docs leads to a file and a heading', async (t) => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const links = ['README.md', ...filesIn('docs', '.md')].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => ({
      page,
      target: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  t.ok(links.length > 20);
  t.same(
    links.filter(
      ({ target, anchor }) =>
        !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor)),
    ),
    [],
  );
});
