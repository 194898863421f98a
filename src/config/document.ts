import type { KeyPath } from './setting-error.js';
import { readTextFile } from './text-file.js';

export interface SourceDocument {
  /** Null for a file that holds nothing. */
  readonly value: unknown;
  /** The line of the entry at `path`, or else of the nearest entry around it. */
  lineOf(path: KeyPath): number;
  /** `gateway.yaml:12`, to put before a message. */
  placeOf(path: KeyPath): string;
}

/** Reads YAML or JSON as people save it. A fault is a `UsageError` with the file, the line and the cause. */
export async function readDocument(path: string): Promise<SourceDocument> {
  const text = readTextFile(path);
  const { parseYaml } = await import('./yaml.js');
  return parseYaml(text, path);
}
