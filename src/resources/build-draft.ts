// From what a request carries to what will be stored.
import { randomBytes } from 'node:crypto';
import { readAddress } from '../protocol/address.js';
import { badRequest } from '../protocol/errors.js';
import { absoluteId } from '../protocol/identifiers.js';
import { NEVER, parseTimestamp } from '../protocol/time.js';
import { type Fields, getOwn, quote, asString, asStrings } from '../util/value.js';
import type { Tree } from '../store/tree.js';
import { concealLinks, type Link } from './concealed-values.js';
import type { ResourceTypeDefinition, Draft, ChangeRequest } from './resource-type.js';

/** 60 random bits, so that an ID is not used twice even by a CSE set up afresh. */
export function randomId(prefix: string): string {
  return prefix + (randomBytes(8).readBigUInt64BE() >> 4n).toString(32).padStart(12, '0');
}

export function draftOf(
  definition: ResourceTypeDefinition,
  proposal: ChangeRequest,
  tree: Tree,
  now: number,
): Draft {
  const { parent, current, given, author } = proposal;
  const attributes: Fields = { ...current?.attributes };
  const notes = { ...current?.notes };
  for (const name of Object.keys(given)) {
    const value = given[name];
    if (value === undefined || name === 'rn' || name === 'et') continue;
    const linked = getOwn(definition.attributes, name)?.linksTo;
    if (value === null) delete attributes[name];
    else if (linked === undefined) attributes[name] = value;
    else {
      const present = asStrings([current?.attributes[name] ?? []].flat());
      const links = resolveLinks(name, asStrings([value].flat()), linked, present, tree);
      concealLinks({ author, notes }, name, links);
      const resolved = [...new Set(links.map(({ stored }) => stored))];
      attributes[name] = Array.isArray(value) ? resolved : resolved[0];
    }
  }
  if (given.cr === null) attributes.cr = author.from;
  if (typeof given.cstn === 'string' && absoluteId(given.cstn, tree.home) === undefined) {
    throw badRequest(`cstn must be an AE-ID or a CSE-ID, not ${quote(given.cstn)}`);
  }
  for (const name in definition.attributes) {
    const initial = definition.attributes[name]?.initial;
    if (initial !== undefined) attributes[name] ??= initial;
  }
  const revision = Math.random();
  const draft = {
    definition,
    parent,
    current,
    given,
    author,
    tree,
    now,
    revision,
    attributes,
    notes,
  };
  definition.beforeSave?.(draft);
  return draft;
}

/** Links by ID, so that a new resource under a deleted one's name does not take its place. */
function resolveLinks(
  name: string,
  addresses: string[],
  type: number,
  present: string[],
  tree: Tree,
): Link[] {
  return addresses.map((address) => {
    if (present.includes(address) || readAddress(address, tree.home)?.local === false)
      return { written: address, stored: address };
    const resource = tree.find(address);
    if (resource?.type !== type)
      throw badRequest(`${name} names ${quote(address)}, which is no resource of type ${type}`);
    return { written: address, stored: resource.id };
  });
}

/** The requested `et`, cut to the longest lifetime, which is in seconds (TS-0001 clause 9.6.1.3.2). */
export function expiryOf({ given, current, now }: Draft, maxLifetime: number | undefined): number {
  if (current && given.et === undefined) return current.expires;
  const latest = Math.min(now + (maxLifetime ?? Infinity) * 1000, NEVER);
  const requested = parseTimestamp(asString(given.et) ?? '') ?? latest;
  if (requested <= now) throw badRequest(`et is in the past: ${quote(given.et)}`);
  return Math.min(requested, latest);
}
