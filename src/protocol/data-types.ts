// Validators for the data types of oneM2M. The general ones are in util/validate.ts.
import { matching, memberAs, textThat, wholeNumber } from '../util/validate.js';
import { asString, type Fields } from '../util/value.js';
import { MAX_ADDRESS_LENGTH } from './address.js';
import { parseDeadline, parseTimestamp } from './time.js';

export const integer = wholeNumber(-Infinity, Infinity, 'a whole number');
export const resourceTypeNumber = wholeNumber(1, 2 ** 31 - 1, 'the number of a resource type');
export const attributeName = matching(/^[\w.:-]{1,255}$/, 'the short name of an attribute');
export const uri = textThat(
  'an address without spaces',
  (text) => text.length <= MAX_ADDRESS_LENGTH && /^[^\s\0]+$/.test(text),
);
export const timestamp = textThat(
  'a timestamp such as 20260302T175959',
  (text) => parseTimestamp(text) !== undefined,
);
export const readTimestamp = memberAs(timestamp.expected, (value) => parseTimestamp(asString(value) ?? ''));

export function readDeadline(fields: Fields, name: string, now: number): number | undefined {
  if (fields[name] === undefined) return undefined;
  return memberAs('a timestamp or milliseconds', (value) => parseDeadline(value, now))(fields, name);
}
