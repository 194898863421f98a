import { badRequest } from './errors.js';
import type { CseIdentity } from './identifiers.js';
import { quote } from '../util/value.js';

export const MAX_ADDRESS_LENGTH = 4096;

export interface Address {
  /** The absolute ID of the hosting CSE. */
  readonly host: string;
  readonly local: boolean;
  /** The CSEBase's name or a resource ID, then names. A local address always has a first one. */
  readonly segments: readonly string[];
}

/** Reads a CSE-relative, SP-relative or absolute address (TS-0001 clause 9.3.1). Undefined if malformed. */
export function readAddress(text: string, home: CseIdentity): Address | undefined {
  if (text === '' || text.length > MAX_ADDRESS_LENGTH) return undefined;
  const parts = partsOf(text);
  // Dot segments are refused, since an HTTP server or proxy on the way to another CSE would resolve them.
  if (parts.includes('.') || parts.includes('..')) return undefined;
  let { spId, id } = home;
  let first = 0;
  if (text.startsWith('//')) {
    if (!parts[2] || !parts[3]) return undefined;
    [spId, id, first] = [`//${parts[2].toLowerCase()}`, `/${parts[3]}`, 4];
  } else if (text.startsWith('/')) {
    if (!parts[1]) return undefined;
    [id, first] = [`/${parts[1]}`, 2];
  }
  const segments = first === 0 ? parts : parts.slice(first);
  if (segments.includes('')) return undefined;
  const local = spId === home.spId && id === home.id;
  if (local && (segments.length === 0 || segments[0] === '-')) segments[0] = home.name;
  return { host: spId + id, local, segments };
}

/** Like `split('/')` without an empty last part, in half the time. */
function partsOf(text: string): string[] {
  const parts: string[] = [];
  for (let start = 0, end; start < text.length; start = end + 1) {
    end = text.indexOf('/', start);
    if (end < 0) end = text.length;
    parts.push(text.slice(start, end));
  }
  return parts;
}

export function parseAddress(text: string, home: CseIdentity): Address {
  const address = readAddress(text, home);
  if (!address) throw badRequest(`${quote(text)} is not a resource address`);
  return address;
}

/** `//example.org/mn-1/gateway/plant`: the canonical form, in which addresses are compared. */
export function absoluteAddress(address: Address): string {
  return [address.host, ...address.segments].join('/');
}
