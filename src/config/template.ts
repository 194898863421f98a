import { isFields } from '../util/value.js';
import { type SchemaNode, settingsTree } from './schema-tree.js';

const WIDTH = 110;

/** A YAML file that explains every setting. Those in `chosen` are set, and the rest stand as comments. */
export function renderConfiguration(heading: string, chosen: unknown): string {
  const blocks = [comment(heading, ''), ...blocksOf(settingsTree(), chosen, '')];
  return `${blocks.map((lines) => lines.join('\n')).join('\n\n')}\n`;
}

function blocksOf(parent: SchemaNode, chosen: unknown, indent: string): string[][] {
  return [...parent.keys].map(([key, node]) => {
    const unset = node.fallback === undefined && !node.required;
    const entry = entryOf(key, node, isFields(chosen) ? chosen[key] : undefined, indent);
    return [...comment(`${node.description}${unset ? ' Unset by default.' : ''}`, indent), ...entry];
  });
}

// A section with defaults is never commented out, so that deleting the "# " before a key is enough to set it.
function entryOf(key: string, node: SchemaNode, value: unknown, indent: string): string[] {
  // Inside a section that is commented out, the indent already holds the "# ".
  const start = value !== undefined || indent.includes('#') ? indent : `${indent}# `;
  if (node.kind !== 'section' || value === false) {
    return [`${start}${key}: ${yamlOf(value ?? node.fallback ?? node.example ?? '')}`];
  }
  const margin = node.fallback === undefined ? start : indent;
  return [`${margin}${key}:`, ...blocksOf(node, value, `${margin}  `).flat()];
}

function comment(text: string, indent: string): string[] {
  const lines = text.match(new RegExp(`\\S.{0,${WIDTH - indent.length - 4}}(?=\\s|$)`, 'g')) ?? [];
  return lines.map((line) => `${indent}## ${line}`);
}

/** A value on one line, in quotes only where YAML would otherwise read it as something else. */
export function yamlOf(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(yamlOf).join(', ')}]`;
  if (isFields(value)) {
    const entries = Object.entries(value).map(([key, member]) => `${yamlOf(key)}: ${yamlOf(member)}`);
    return entries.length === 0 ? '{}' : `{ ${entries.join(', ')} }`;
  }
  const plain =
    typeof value === 'string' &&
    /^([A-Za-z/]|\.+\/|(\d+\.){3})([\w./*~-]|:(?=[/\d]))*$/.test(value) &&
    !/^(true|false|null)$/i.test(value);
  return plain ? value : JSON.stringify(value);
}
