// Other spellings of a value: a number or a flag as text, and one value for a list.
import { spelledNumber } from '../protocol/dialect.js';
import type { Validator } from '../util/validate.js';
import { type Fields, getOwn, isFields, type Value } from '../util/value.js';

/** The value as `kind` wants it spelled. One that no spelling makes valid is left for the CSE to refuse. */
export function respell(kind: Validator, value: Value): Value {
  if (value === null || kind.accepts(value)) return value;
  const { item, members } = kind;
  if (item) return (Array.isArray(value) ? value : [value]).map((each) => respell(item, each));
  if (members && isFields(value)) return respellMembers(value, (name) => getOwn(members, name));
  return [otherSpellingOf(value)].find((other) => kind.accepts(other)) ?? value;
}

/** Returns `fields` itself if nothing changes, as for most requests. */
export function respellMembers(fields: Fields, kindOf: (name: string) => Validator | undefined): Fields {
  let copy: Fields | undefined;
  for (const name in fields) {
    const value = fields[name];
    const kind = value === undefined ? undefined : kindOf(name);
    const spelled = kind && value !== undefined ? respell(kind, value) : value;
    if (spelled !== value) (copy ??= { ...fields })[name] = spelled;
  }
  return copy ?? fields;
}

function otherSpellingOf(value: Value): Value {
  if (typeof value !== 'string') return value;
  return /^(true|false)$/i.test(value) ? value.toLowerCase() === 'true' : (spelledNumber(value) ?? value);
}
