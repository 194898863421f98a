import { createRequire } from 'node:module';
import { ValidationError } from '../util/validate.js';
import { UsageError } from '../protocol/errors.js';
import { isValue, type Value } from '../util/value.js';
import { parsePlainJson } from './json.js';
import type { KeyPath } from './setting-error.js';
import { readTextFile } from './text-file.js';
import { parseYaml, type ParsedYaml, type YamlLibrary } from './yaml.js';
import { checkExpandedSize, checkFileSize, fitsYamlParser, tooManyEntries } from './file-limits.js';

export interface SourceDocument extends Pick<ParsedYaml, 'value'> {
  /** `gateway.yaml:12`, to put before a message. */
  placeOf(path: KeyPath): string;
}

const require: (name: 'yaml') => YamlLibrary = createRequire(import.meta.url);

/** Reads YAML or JSON as people save it. A fault is a `UsageError` with the file, the line and the cause. */
export async function readDocument(file: string): Promise<SourceDocument> {
  checkFileSize(file);
  const text = readTextFile(file);
  // Refuse an empty file: a power cut can cause one, and the defaults would then apply unnoticed.
  if (text.trim() === '') throw new UsageError(`${file}:1: the file is empty`);
  let parsed: ParsedYaml | undefined;
  // For valid JSON, the YAML library is loaded only when a message needs a line number.
  const asYaml = (): ParsedYaml => (parsed ??= parseYaml(require('yaml'), text, file));
  const fits = fitsYamlParser(text);
  let value = parsePlainJson(text);
  if (value === undefined || value === null) {
    if (!fits) throw tooManyEntries(file);
    ({ value } = asYaml());
    checkExpandedSize(file, value);
  }
  return { value, placeOf: (path) => (fits ? `${file}:${asYaml().lineOf(path)}` : file) };
}

/** Applies `read` to a document, and turns a `ValidationError` into a `UsageError` with the file and the line. */
export function interpret<T>(document: SourceDocument, read: (value: Value) => T): T {
  try {
    if (!isValue(document.value))
      throw new ValidationError('the file holds a value that JSON has no type for');
    return read(document.value);
  } catch (error) {
    throw error instanceof ValidationError
      ? new UsageError(`${document.placeOf(error.path)}: ${error.message}`)
      : error;
  }
}
