// Writes config/default.yaml and the tables of docs/configuration.md from the schema.
// With --check it writes nothing, and fails if either is stale.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { settingsTree, type Setting, settingsIn } from '../src/config/schema-tree.js';
import { renderConfiguration, yamlOf } from '../src/config/template.js';

const MARKER = '<!-- scripts/config-docs.ts writes the rest of this page from src/config/schema.ts. -->';
const HEADING =
  'Every setting of Postern, with its default. To change one, copy this file and delete the "# " before the key.';

function rowOf({ path, node }: Setting): string {
  const { fallback, required, expected, description } = node;
  const preset = fallback === undefined ? (required ? 'required' : 'unset') : `\`${yamlOf(fallback)}\``;
  return `| \`${path.join('.')}\` | ${preset} | ${escaped(expected)} | ${escaped(description)} |`;
}

function escaped(text: string): string {
  return text.replace(/[*_~|<]/g, '\\$&');
}

function tableOf(settings: Setting[]): string {
  const rows = settings.filter(({ node }) => node.kind !== 'section').map(rowOf);
  return ['| Key | Default | Value | Meaning |', '|---|---|---|---|', ...rows].join('\n');
}

function reference(): string {
  const top = settingsIn(settingsTree()).filter(({ path }) => path.length === 1);
  const sections = top
    .filter(({ node }) => node.kind === 'section')
    .flatMap(({ path, node }) => [
      `### ${path[0]}`,
      escaped(node.description),
      tableOf(settingsIn(node, path)),
    ]);
  return ['## Settings', tableOf(top), ...sections].join('\n\n');
}

async function update(name: string, render: (current: string) => string): Promise<void> {
  const filepath = fileURLToPath(new URL(`../../${name}`, import.meta.url));
  const current = readFileSync(filepath, 'utf8');
  const fresh = await format(render(current), { ...(await resolveConfig(filepath)), filepath });
  if (fresh === current) return;
  if (!process.argv.includes('--check')) return writeFileSync(filepath, fresh);
  console.error(`${name} is stale; run: npm run build && node dist/scripts/config-docs.js`);
  process.exitCode = 1;
}

await update('config/default.yaml', () => renderConfiguration(HEADING, {}));
await update('docs/configuration.md', (page) => `${page.split(MARKER)[0]}${MARKER}\n\n${reference()}\n`);
