// Checks of outside data: request parameters, attributes, rules and the files that users write.
import { RequestError } from './request-error.js';
import { type Fields, getOwn, isFields, quote, type Value } from './value.js';

export type PathStep = string | number;
/** Returns what it makes of a value, or throws a `ValidationError`. */
export type ValueReader<T> = (value: Value | undefined) => T;

/** One kind of value. Call it to read a value of that kind, or ask `accepts`. */
export interface Validator<T extends Value = Value> extends ValueReader<T> {
  /** Completes "… must be". */
  readonly expected: string;
  readonly accepts: (value: Value) => value is T;
  /** What a list holds, or the members that a map may have. */
  readonly item?: Validator;
  readonly members?: Readonly<Record<string, Validator>>;
}

const BAD_REQUEST = 4000;
const ITEM_NAMES: Record<string, string> = { acr: 'rule', cases: 'case' };

/** A 4000 such as `pv, rule 3, acco 1, acl: must be …`. The message counts from 1, and `path` from 0. */
export class ValidationError extends RequestError {
  constructor(
    readonly reason: string,
    readonly path: readonly PathStep[] = [],
  ) {
    super(BAD_REQUEST, path.length === 0 ? reason : `${placeOf(path)}: ${reason}`);
  }
}

function placeOf(path: readonly PathStep[]): string {
  const words = path.map((step, index) => {
    if (typeof step === 'number') return ` ${step + 1}`;
    return `, ${(typeof path[index + 1] === 'number' && getOwn(ITEM_NAMES, step)) || step}`;
  });
  return words.join('').replace(/^,? /, '');
}

export function mustBe(expected: string, value: Value | undefined): ValidationError {
  return new ValidationError(
    value === undefined ? `is required: ${expected}` : `must be ${expected}, not ${quote(value)}`,
  );
}

export function check<T extends Value>(expected: string, accepts: (value: Value) => value is T): Validator<T>;
export function check(expected: string, accepts: (value: Value) => boolean): Validator;
export function check(expected: string, accepts: (value: Value) => boolean): ValueReader<Value> {
  const read: ValueReader<Value> = (value) => {
    if (value === undefined || !accepts(value)) throw mustBe(expected, value);
    return value;
  };
  return Object.assign(read, { expected, accepts });
}

export const anything = check('a value', () => true);
export const text = check('text', (value) => typeof value === 'string');
export const nonEmptyText = textThat('text', (value) => value !== '');
export const flag = check('true or false', (value) => typeof value === 'boolean');
export const number = check('a number', (value) => typeof value === 'number');
export const map = check('a map', (value): value is Fields => isFields(value));
export const count = wholeNumber(0);
export const positive = wholeNumber(1);

export function textThat(expected: string, fits: (text: string) => boolean): Validator<string> {
  return check(expected, (value): value is string => typeof value === 'string' && fits(value));
}

export function numberThat(expected: string, fits: (value: number) => boolean): Validator<number> {
  return check(expected, (value): value is number => typeof value === 'number' && fits(value));
}

export function matching(pattern: RegExp, expected: string): Validator<string> {
  return textThat(expected, (value) => pattern.test(value));
}

export function numberIn(min: number, max: number, expected: string): Validator<number> {
  return numberThat(expected, (value) => value >= min && value <= max);
}

export function wholeNumber(
  min: number,
  max = Infinity,
  expected = `a whole number from ${min}${max < Infinity ? ` to ${max}` : ''}`,
): Validator<number> {
  return numberThat(expected, (value) => Number.isSafeInteger(value) && value >= min && value <= max);
}

export function oneOf(...choices: (string | number)[]): Validator {
  return check(`one of ${choices.join(', ')}`, (value) => choices.some((choice) => choice === value));
}

export function either(first: Validator, second: Validator): Validator {
  const expected = `${first.expected}, or ${second.expected}`;
  return check(expected, (value) => first.accepts(value) || second.accepts(value));
}

export function listOf(item: Validator, min = 0, max = Infinity): Validator {
  const { expected, accepts } = item;
  const length = max < Infinity ? ` of ${min} to ${max}` : min > 0 ? ` of at least ${min}` : '';
  const list = check(
    `a list${length}, each ${expected}`,
    (value) => Array.isArray(value) && value.length >= min && value.length <= max && value.every(accepts),
  );
  return Object.assign(list, { item });
}

/** A map with these members and no others. */
export function mapOf(members: Record<string, Validator>, needed: readonly string[] = []): Validator {
  const parts = Object.entries(members).map(
    ([name, member]) => `${name}${needed.includes(name) ? '' : '?'}: ${member.expected}`,
  );
  const whole = check(
    `{${parts.join('; ')}}`,
    (value) =>
      isFields(value) &&
      needed.every((name) => value[name] !== undefined) &&
      Object.entries(value).every(
        ([name, each]) => each === undefined || getOwn(members, name)?.accepts(each),
      ),
  );
  return Object.assign(whole, { members });
}

/** Throws a 4000 that names the innermost member at fault: `enc.net must be …`. */
export function requireValid(name: string, kind: Validator, value: Value): void {
  const accepts: (value: Value) => boolean = kind.accepts;
  if (accepts(value)) return;
  const { item, members } = kind;
  if (item?.members && Array.isArray(value)) for (const each of value) requireValid(name, item, each);
  if (members && isFields(value)) {
    for (const [key, each] of Object.entries(value)) {
      if (each === undefined) continue;
      const inner = getOwn(members, key);
      if (!inner) throw new RequestError(BAD_REQUEST, `${name} has no member ${quote(key)}`);
      requireValid(`${name}.${key}`, inner, each);
    }
  }
  throw new RequestError(BAD_REQUEST, `${name} must be ${kind.expected}, not ${quote(value)}`);
}

// Nested documents, such as rules. A refusal carries the path to the fault.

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
export function strictMap(value: Value | undefined, names: readonly string[]): Fields {
  if (!isFields(value)) throw mustBe(`a map of ${names.join(', ')}`, value);
  const unknown = Object.keys(value).find((name) => value[name] !== undefined && !names.includes(name));
  if (unknown === undefined) return value;
  const step = /^[\w:-]{1,40}$/.test(unknown) ? unknown : quote(unknown);
  throw new ValidationError(`is unknown; the members are ${names.join(', ')}`, [step]);
}

/** Reads each item of a list. */
export function eachOf<T>(read: (item: Value, index: number) => T): ValueReader<T[]> {
  return (value) => {
    if (!Array.isArray(value)) throw mustBe('a list', value);
    return value.map((item, index) => within(index, () => read(item, index)));
  };
}

/** One of some lower-case words, in any letter case. */
export function keyword<const Word extends string>(words: readonly Word[]): ValueReader<Word> {
  return (value) => {
    const word = words.find((choice) => typeof value === 'string' && choice === value.trim().toLowerCase());
    if (word === undefined) throw mustBe(`one of ${words.join(', ')}`, value);
    return word;
  };
}

// The optional members of a primitive. A refusal is a 4000 that names the member.

type MemberReader<T> = (fields: Fields, name: string) => T | undefined;

/** `parse` returns undefined for a value that it refuses. */
export function memberAs<T>(expected: string, parse: (value: Value) => T | undefined): MemberReader<T> {
  return (fields, name) => {
    const value = fields[name];
    if (value === undefined) return undefined;
    const result = parse(value);
    if (result !== undefined) return result;
    throw new RequestError(BAD_REQUEST, `${name} must be ${expected}, not ${quote(value)}`);
  };
}

function member<T extends Value>({ expected, accepts }: Validator<T>): MemberReader<T> {
  return memberAs(expected, (value) => (accepts(value) ? value : undefined));
}

/** Takes one item for a list of one, as clients often send it. */
function listMember<T extends Value>({ accepts }: Validator<T>, expected: string): MemberReader<T[]> {
  return memberAs(expected, (value) => {
    const items = Array.isArray(value) ? [...value] : [value];
    return items.every(accepts) ? items : undefined;
  });
}

const anyCount = numberThat(count.expected, (value) => Number.isInteger(value) && value >= 0);
export const readText = member(text);
export const readCount = member(anyCount);
export const readFields = member(map);
export const readTexts = listMember(text, 'a list of text');
export const readCounts = listMember(anyCount, 'a list of whole numbers');
export const readMaps = listMember(map, 'a list of maps');

export function readChoice(fields: Fields, name: string, last: number): number | undefined {
  const choice = readCount(fields, name);
  if (choice === undefined || (choice >= 1 && choice <= last)) return choice;
  throw new RequestError(BAD_REQUEST, `${name} must be from 1 to ${last}, not ${choice}`);
}
