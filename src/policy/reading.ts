// Strict readers for rules. Each refusal says where in the document the fault is.
import { RequestError } from '../protocol/errors.js';
import { Status } from '../protocol/status.js';
import { type Fields, isFields, quote, type Value } from '../protocol/value.js';

export type PathStep = string | number;
export type ValueReader<T> = (value: Value | undefined) => T;

/** A 4000 such as `pv, rule 3, acco 1, acl: must be …`. The message counts from 1, and `path` from 0. */
export class ValidationError extends RequestError {
  constructor(
    readonly reason: string,
    readonly path: readonly PathStep[] = [],
  ) {
    super(Status.badRequest, path.length === 0 ? reason : `${placeOf(path)}: ${reason}`);
  }
}

const ITEM_NAMES = new Map([
  ['acr', 'rule'],
  ['cases', 'case'],
]);

function placeOf(path: readonly PathStep[]): string {
  const words = path.map((step, index) => {
    if (typeof step === 'number') return ` ${step + 1}`;
    return `, ${(typeof path[index + 1] === 'number' && ITEM_NAMES.get(step)) || step}`;
  });
  return words.join('').replace(/^,? /, '');
}

export function expected(what: string, value: Value | undefined): ValidationError {
  return new ValidationError(
    value === undefined ? `is required: ${what}` : `must be ${what}, not ${quote(value)}`,
  );
}

export function within<T>(step: PathStep, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof ValidationError ? new ValidationError(error.reason, [step, ...error.path]) : error;
  }
}

export function required<T>(fields: Fields, name: string, read: ValueReader<T>): T {
  return within(name, () => read(fields[name]));
}

export function optional<T>(fields: Fields, name: string, read: ValueReader<T>): T | undefined {
  return fields[name] === undefined ? undefined : required(fields, name, read);
}

/** A map that holds no member but those named. */
export function readFields(value: Value | undefined, names: readonly string[]): Fields {
  if (!isFields(value)) throw expected(`a map of ${names.join(', ')}`, value);
  const unknown = Object.keys(value).find((name) => value[name] !== undefined && !names.includes(name));
  if (unknown === undefined) return value;
  const step = /^[\w:-]{1,40}$/.test(unknown) ? unknown : quote(unknown);
  throw new ValidationError(`is unknown; the members are ${names.join(', ')}`, [step]);
}

export function listOf<T>(read: (item: Value, index: number) => T): ValueReader<T[]> {
  return (value) => {
    if (!Array.isArray(value)) throw expected('a list', value);
    return value.map((item, index) => within(index, () => read(item, index)));
  };
}

export function readText(value: Value | undefined): string {
  if (typeof value !== 'string' || value === '') throw expected('text', value);
  return value;
}

export function readFlag(value: Value | undefined): boolean {
  if (typeof value !== 'boolean') throw expected('true or false', value);
  return value;
}

export function textLike(form: RegExp, what: string): ValueReader<string> {
  return (value) => {
    if (typeof value !== 'string' || !form.test(value)) throw expected(what, value);
    return value;
  };
}

export function numberIn(min: number, max: number, what: string): ValueReader<number> {
  return (value) => {
    if (typeof value !== 'number' || !(value >= min && value <= max)) throw expected(what, value);
    return value;
  };
}

export function integerIn(min: number, max: number, what: string): ValueReader<number> {
  return (value) => {
    if (!Number.isInteger(value)) throw expected(what, value);
    return numberIn(min, max, what)(value);
  };
}

export const readType = integerIn(1, 2 ** 31 - 1, 'the number of a resource type');
export const readAttributeName = textLike(/^[\w.:-]{1,255}$/, 'the short name of an attribute');

/** One of some lower-case words, in any letter case. */
export function oneOf<const Word extends string>(words: readonly Word[]): ValueReader<Word> {
  return (value) => {
    const word = words.find((choice) => typeof value === 'string' && choice === value.trim().toLowerCase());
    if (word === undefined) throw expected(`one of ${words.join(', ')}`, value);
    return word;
  };
}
