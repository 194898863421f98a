// The kinds of value that attribute tables are made of.
import { MAX_ADDRESS_LENGTH } from '../protocol/address.js';
import { parseTimestamp } from '../protocol/time.js';
import { isFields, getOwn, type Value } from '../protocol/value.js';

export interface Validator {
  /** Completes "… must be". */
  readonly expected: string;
  accepts(value: Value): boolean;
}

export function check(expected: string, accepts: (value: Value) => boolean): Validator {
  return { expected, accepts };
}

export const anything = check('a value', () => true);
export const text = check('text', (value) => typeof value === 'string');
export const flag = check('true or false', (value) => typeof value === 'boolean');
export const number = check('a number', (value) => typeof value === 'number');
export const map = check('a map', isFields);
export const count = wholeNumber(0);
export const positive = wholeNumber(1);
export const timestamp = check(
  'a timestamp such as 20260302T175959',
  (value) => typeof value === 'string' && parseTimestamp(value) !== undefined,
);
export const uri = check(
  'an address without spaces',
  (value) => typeof value === 'string' && value.length <= MAX_ADDRESS_LENGTH && /^[^\s\0]+$/.test(value),
);

export function wholeNumber(least: number, most?: number): Validator {
  return check(
    `a whole number from ${least}${most === undefined ? '' : ` to ${most}`}`,
    (value) =>
      typeof value === 'number' && Number.isSafeInteger(value) && value >= least && value <= (most ?? value),
  );
}

export function matching(pattern: RegExp, expected: string): Validator {
  return check(expected, (value) => typeof value === 'string' && pattern.test(value));
}

export function oneOf(...choices: (string | number)[]): Validator {
  return check(`one of ${choices.join(', ')}`, (value) => choices.some((choice) => choice === value));
}

export function either(first: Validator, second: Validator): Validator {
  return check(
    `${first.expected}, or ${second.expected}`,
    (value) => first.accepts(value) || second.accepts(value),
  );
}

export function listOf(item: Validator, least = 0, most = Infinity): Validator {
  const length = most < Infinity ? ` of ${least} to ${most}` : least > 0 ? ` of at least ${least}` : '';
  return check(
    `a list${length}, each ${item.expected}`,
    (value) =>
      Array.isArray(value) &&
      value.length >= least &&
      value.length <= most &&
      value.every((each) => item.accepts(each)),
  );
}

/** A map with these members and no others. */
export function mapOf(
  members: Readonly<Record<string, Validator>>,
  needed: readonly string[] = [],
): Validator {
  const parts = Object.entries(members).map(
    ([name, member]) => `${name}${needed.includes(name) ? '' : '?'}: ${member.expected}`,
  );
  return check(
    `{${parts.join('; ')}}`,
    (value) =>
      isFields(value) &&
      needed.every((name) => value[name] !== undefined) &&
      Object.entries(value).every(
        ([name, each]) => each === undefined || getOwn(members, name)?.accepts(each),
      ),
  );
}
