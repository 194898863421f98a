// The kinds of value a setting can have. Each message completes "<key> must be …", and doubles as the docs.
import { isIP } from 'node:net';
import * as v from 'valibot';
import { absoluteId } from '../protocol/identifiers.js';
import * as validate from '../util/validate.js';

type Kind<T> = v.GenericSchema<T>;
type Section<Entries extends v.ObjectEntries> = v.StrictObjectSchema<Entries, string>;

/** Adds what the docs say of a setting. `example` is shown for one that has no default. */
export function about<Schema extends v.GenericSchema>(
  schema: Schema,
  description: string,
  example?: unknown,
): Schema {
  return { ...schema, description, example };
}

/** A setting with a default. */
export function withDefault<T>(
  kind: Kind<T>,
  fallback: NoInfer<T>,
  description: string,
): v.OptionalSchema<Kind<T>, T> {
  return about(v.optional(kind, fallback), description);
}

/** A setting that may stay unset. */
export function optionalSetting<Schema extends v.GenericSchema>(
  kind: Schema,
  description: string,
  example?: v.InferInput<Schema>,
): v.OptionalSchema<Schema, undefined> {
  return about(v.optional(kind), description, example);
}

export function section<const Entries extends v.ObjectEntries>(entries: Entries): Section<Entries> {
  return v.strictObject(entries, 'a section of keys');
}

/** A section that `false` turns off. A union would hide which key inside it is wrong. */
export function switchable<const Entries extends v.ObjectEntries>(
  entries: Entries,
): v.LazySchema<v.LiteralSchema<false, undefined> | Section<Entries>> {
  const on = v.strictObject(entries, 'a section of keys, or false');
  return v.lazy((input) => (input === false ? v.literal(false) : on));
}

export function listOf<Item extends v.GenericSchema>(item: Item): v.ArraySchema<Item, string> {
  return v.array(item, 'a list');
}

export function oneOf<const Options extends readonly (string | number)[]>(
  ...options: Options
): Kind<Options[number]> {
  return v.picklist(options, `${options.slice(0, -1).join(', ')} or ${options.at(-1)}`);
}

function textKind({ accepts, expected }: validate.Validator<string>): Kind<string> {
  return v.pipe(v.string(expected), v.check<string, string>(accepts, expected));
}

function numberKind({ accepts, expected }: validate.Validator<number>): Kind<number> {
  return v.pipe(v.number(expected), v.check<number, string>(accepts, expected));
}

export function textThat(fits: (text: string) => boolean, expected: string): Kind<string> {
  return textKind(validate.textThat(expected, fits));
}

export function matching(pattern: RegExp, expected: string): Kind<string> {
  return textKind(validate.matching(pattern, expected));
}

export function whole(min: number, max?: number): Kind<number> {
  const expected = max === undefined ? `a whole number, at least ${min}` : undefined;
  return numberKind(validate.wholeNumber(min, max, expected));
}

export function degrees(max: number): Kind<number> {
  return numberKind(validate.numberIn(-max, max, `degrees from -${max} to ${max}`));
}

/** Passwords belong in settings of their own, since a URL is printed and logged. */
export function urlWith(...schemes: string[]): Kind<string> {
  const fits = (text: string): boolean => {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    return !!url?.hostname && schemes.includes(url.protocol.slice(0, -1)) && !url.username && !url.password;
  };
  return textThat(fits, `a URL (${schemes.join(', ')}) with no login in it`);
}

/** What the loader must know of a text besides its form. */
export type Mark = 'path' | 'secret';

function marked<Schema extends v.GenericSchema>(schema: Schema, mark: Mark): Schema {
  return { ...schema, mark };
}

/** For checking the form of a name where its meaning is not known yet. */
export const ANY_HOME = { spId: '//sp', id: '/cse', name: 'cse' };
const HOST_NAME = /^(?![\d.]+$)[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?$/;

export const flag = v.boolean('true or false');
export const text = matching(/^[^\0]+$/, 'text');
export const secret = marked(text, 'secret');
export const path = marked(matching(/^[^\0]+$/, 'a path'), 'path');
export const port = whole(0, 65535);
export const host = textThat(
  (name) => isIP(name) !== 0 || HOST_NAME.test(name),
  'an IP address or a host name',
);
export const origin = textThat(
  (url) => /^https?:\/\/[^/?#@*\s]+\/?$/i.test(url) && URL.canParse(url),
  'an origin such as https://dashboard.example.org',
);
export const cseId = matching(/^(\/\/[A-Za-z0-9.-]+)?\/[\w.~-]+$/, 'a CSE-ID such as /mn-1');
export const resourceName = matching(/^[A-Za-z0-9][\w.~-]{0,63}$/, 'a name of letters, digits and . _ ~ -');
export const topicPrefix = matching(
  /^[\w-]{1,64}(\/[\w-]{1,64}){0,3}$/,
  'a topic such as postern or site/postern',
);
export const entityId = textThat(
  (id) => id.length > 1 && absoluteId(id, ANY_HOME) !== undefined,
  'an ID such as Cpump, Sapp or /mn-2',
);
export const idPattern = matching(/^(all|[CS*/][\w.~*/-]*)$/, 'an ID or a pattern such as Cpump*');
export const subtree = textThat(
  (text) => /^[^\s*]*[^\s*/](\/\*)?$/.test(text),
  'an address such as gateway/plant/boiler, or gateway/plant/* for all below one',
);
