// Two kinds of stored value are shown in another form: a link that would give away an ID, and a URL with a password.
import type { Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import { maskPassword } from '../util/url-password.js';
import { asStrings, type Fields, type Value } from '../util/value.js';
import type { Draft } from './resource-type.js';

/** `stored` begins with a resource ID. */
export interface Link {
  readonly written: string;
  readonly stored: string;
}

/** Notes the links of one attribute that lead to an ID which the author neither wrote nor may retrieve. */
export function concealLinks(
  { author, notes }: Pick<Draft, 'author' | 'notes'>,
  attribute: string,
  links: readonly Link[],
): void {
  const concealed = links.filter(({ written, stored }) => {
    const [id = ''] = stored.split('/');
    return written !== stored && !written.split('/').includes(id) && !author.mayRetrieve(id, 'ri');
  });
  const all = [
    ...(notes.concealedLinks ?? []).filter((link) => link.attribute !== attribute),
    ...concealed.map(({ written, stored }) => ({ attribute, written, stored })),
  ];
  if (all.length > 0) notes.concealedLinks = all;
  else delete notes.concealedLinks;
}

/** How a group's concealed members were written, by their stored form. */
export function concealedMembers({ notes }: Pick<Resource, 'notes'>): Map<string, string> {
  const members = notes?.concealedLinks?.filter(({ attribute }) => attribute === 'mid');
  return new Map(members?.map(({ stored, written }) => [stored, written]));
}

/**
 * Shows concealed links as they were written. A link to a deleted policy or node shows its ID, so that writing the
 * list back does not link whatever has taken the name.
 */
export function showLinksAsWritten(shown: Fields, { notes }: Resource, tree: Tree): void {
  const links = (notes?.concealedLinks ?? []).filter(
    ({ attribute, stored }) => attribute === 'mid' || tree.byId(stored),
  );
  const written = new Map(links.map((link) => [`${link.attribute} ${link.stored}`, link.written]));
  for (const name of new Set(links.map(({ attribute }) => attribute)))
    replaceTexts(shown, name, (stored) => written.get(`${name} ${stored}`) ?? stored);
}

export function maskPasswords(shown: Fields, urlAttributes: readonly string[]): void {
  for (const name of urlAttributes) replaceTexts(shown, name, maskPassword);
}

/** A client that reads a masked URL and writes it back keeps the stored password. */
export function restorePasswords(given: Fields, current: Resource, urlAttributes: readonly string[]): Fields {
  const restored = { ...given };
  for (const name of urlAttributes) {
    const stored = new Map(asStrings(current.attributes[name]).map((url) => [maskPassword(url), url]));
    replaceTexts(restored, name, (url) => stored.get(url) ?? url);
  }
  return restored;
}

/** For an attribute that is a text or a list of them. */
function replaceTexts(fields: Fields, name: string, replace: (text: string) => string): void {
  const one = (value: Value): Value => (typeof value === 'string' ? replace(value) : value);
  const value = fields[name];
  if (value !== undefined) fields[name] = Array.isArray(value) ? value.map(one) : one(value);
}
