// Typed reading of the optional members of a primitive. A wrong kind is a 4000 that names the member.
import { badRequest } from './errors.js';
import { parseDeadline, parseTimestamp } from './time.js';
import { type Fields, isFields, quote, type Value } from './value.js';

function member<T>(
  fields: Fields,
  name: string,
  kind: string,
  read: (value: Value) => T | undefined,
): T | undefined {
  const value = fields[name];
  if (value === undefined) return undefined;
  const result = read(value);
  if (result === undefined) throw badRequest(`${name} must be ${kind}, not ${quote(value)}`);
  return result;
}

const asText = (value: Value): string | undefined => (typeof value === 'string' ? value : undefined);
const asCount = (value: Value): number | undefined =>
  typeof value === 'number' && Number.isInteger(value) && value >= 0 ? value : undefined;
const asFields = (value: Value): Fields | undefined => (isFields(value) ? value : undefined);

/** Takes one item for a list of one, as clients often send it. */
function asList<T>(read: (item: Value) => T | undefined): (value: Value) => T[] | undefined {
  return (value) => {
    const items = (Array.isArray(value) ? value : [value]).map(read);
    return items.every((item) => item !== undefined) ? items : undefined;
  };
}

export function readText(fields: Fields, name: string): string | undefined {
  return member(fields, name, 'text', asText);
}

export function readCount(fields: Fields, name: string): number | undefined {
  return member(fields, name, 'a whole number from 0', asCount);
}

export function readChoice(fields: Fields, name: string, last: number): number | undefined {
  const choice = readCount(fields, name);
  if (choice === undefined || (choice >= 1 && choice <= last)) return choice;
  throw badRequest(`${name} must be from 1 to ${last}, not ${choice}`);
}

export function readFields(fields: Fields, name: string): Fields | undefined {
  return member(fields, name, 'a map', asFields);
}

export function readTexts(fields: Fields, name: string): string[] | undefined {
  return member(fields, name, 'a list of text', asList(asText));
}

export function readCounts(fields: Fields, name: string): number[] | undefined {
  return member(fields, name, 'a list of whole numbers', asList(asCount));
}

export function readMaps(fields: Fields, name: string): Fields[] | undefined {
  return member(fields, name, 'a list of maps', asList(asFields));
}

export function readTimestamp(fields: Fields, name: string): number | undefined {
  return member(fields, name, 'a timestamp such as 20260302T175959', (value) =>
    parseTimestamp(asText(value) ?? ''),
  );
}

export function readDeadline(fields: Fields, name: string, now: number): number | undefined {
  if (fields[name] === undefined) return undefined;
  return member(fields, name, 'a timestamp or milliseconds', (value) => parseDeadline(value, now));
}
