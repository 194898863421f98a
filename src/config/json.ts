import { isFields } from '../util/value.js';

/** Each string, with the colon that makes it a key. In valid JSON, every quote outside a string starts one. */
const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"(\s*:)?/g;

/**
 * Parses JSON that has no duplicate or padded keys and no oversized numbers. Otherwise undefined, and the YAML reader
 * reports the fault.
 */
export function parsePlainJson(text: string): unknown {
  let keys = 0;
  let plain = true;
  const inspect = (_: string, value: unknown): unknown => {
    if (typeof value === 'number') plain &&= Math.abs(value) <= Number.MAX_SAFE_INTEGER;
    for (const key of isFields(value) ? Object.keys(value) : []) {
      keys++;
      plain &&= key === key.trim();
    }
    return value;
  };
  try {
    const value: unknown = JSON.parse(text, inspect);
    // JSON.parse keeps only the last of a repeated key, which shows as fewer keys than were written.
    for (const [, colon] of text.matchAll(STRING)) if (colon) keys--;
    return plain && keys === 0 ? value : undefined;
  } catch {
    return undefined;
  }
}
