import { UsageError } from '../protocol/errors.js';

export type KeyPath = readonly (string | number)[];

/** A wrong setting. The loader turns `path` into a line of the file, or the name of a variable. */
export class SettingError extends UsageError {
  constructor(
    readonly path: KeyPath,
    complaint: string,
  ) {
    super(`${nameOf(path)} ${complaint}`);
  }
}

/** `access.locations[0].country` */
export function nameOf(path: KeyPath): string {
  const steps = path.map((key) =>
    typeof key === 'number' ? `[${key}]` : `.${/^[\w.-]+$/.test(key) ? key : JSON.stringify(key)}`,
  );
  return steps.join('').replace(/^\./, '') || 'the configuration';
}
