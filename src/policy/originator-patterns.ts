// The entries of `acor` (TS-0003 clause 7.1.3).
import { absoluteId, type CseIdentity, MAX_ID_LENGTH, ownId } from '../protocol/identifiers.js';
import { quote } from '../util/value.js';
import { readResourceAddress } from './resource-patterns.js';
import type { AccessRequest, PolicyInformation } from './types.js';
import { ValidationError } from '../util/validate.js';
import { fitsWildcard, type Wildcard, wildcardOf } from './wildcard.js';

/** In `text`, IDs and patterns are in absolute form. `written` is as it stands in the rule. */
export type OriginatorPattern = { readonly text: string; readonly written: string } & (
  | { readonly kind: 'all' | 'id' | 'role' | 'group' }
  /** An `aePattern` is a bare one for `S…` AEs. The ID of a CSE such as `/Site-2` can fit it, and is not covered. */
  | { readonly kind: 'pattern' | 'aePattern'; readonly wildcard: Wildcard }
);

const ALL: OriginatorPattern = { kind: 'all', text: 'all', written: 'all' };
const ROLE = /^[^@\s*\p{C}]+@[^@\s*\p{C}]+$/u;
const DOMAIN = /^\/\/[A-Za-z0-9.*-]+$/;
const BARE_PATTERN = /^[CS*][\w.~*-]*$/;
const QUALIFIED_PATTERN = /^(\/\/[A-Za-z0-9.*-]+)?(\/[\w.~*-]+(?:\/[C*][\w.~*-]*)?)$/;
/** Text that looks like an AE-ID or a CSE-ID. If it is malformed it is refused, and not taken for a group. */
const MEANT_AS_ID = /^(?:[CS]|\/|\/\/[^/]*\/)[^/]*$/;

/** An entry may stand for several patterns: a domain holds both `//sp/cse` and `//sp/cse/Cae`. */
export function readOriginator(text: string, home: CseIdentity): OriginatorPattern[] {
  if (text === 'all') return [ALL];
  const id = absoluteId(text, home);
  if (id !== undefined) return [{ kind: 'id', text: id, written: text }];
  if (text.includes('@')) {
    if (!ROLE.test(text))
      throw new ValidationError(`${quote(text)} is no Role-ID: write name@issuer, without *`);
    return [{ kind: 'role', text, written: text }];
  }
  if (text.includes('*') || DOMAIN.test(text)) {
    if (text.length > MAX_ID_LENGTH)
      throw new ValidationError(`${quote(text)} is over ${MAX_ID_LENGTH} characters`);
    return absolutePatterns(text.replace(/\*+/g, '*'), home).map((pattern) => ({
      kind: BARE_PATTERN.test(text) && !pattern.startsWith(`${ownId(home)}/`) ? 'aePattern' : 'pattern',
      text: pattern,
      written: text,
      wildcard: wildcardOf(pattern),
    }));
  }
  if (MEANT_AS_ID.test(text))
    throw new ValidationError(`${quote(text)} is not a well-formed AE-ID or CSE-ID`);
  readResourceAddress(text, home);
  return [{ kind: 'group', text, written: text }];
}

function absolutePatterns(text: string, home: CseIdentity): string[] {
  if (DOMAIN.test(text)) return [`${text.toLowerCase()}/*`, `${text.toLowerCase()}/*/*`];
  if (BARE_PATTERN.test(text)) {
    // A leading star may match the C or S that starts an AE-ID, or nothing.
    const stems = text.startsWith('*') ? [`C${text}`, `S${text}`, text.slice(1)] : [text];
    return stems
      .filter((stem) => /^[CS]/.test(stem))
      .map((stem) => `${stem.startsWith('C') ? ownId(home) : home.spId}/${stem}`);
  }
  const [, domain = home.spId, rest] = QUALIFIED_PATTERN.exec(text) ?? [];
  if (rest !== undefined) return [domain.toLowerCase() + rest];
  throw new ValidationError(`${quote(text)} is invalid: * may stand only in a domain, a CSE-ID or an AE-ID`);
}

/** The entry as a CSE of the provider `spId` must read it to mean the same, or nearly so for another provider. */
export function portableText({ kind, text }: OriginatorPattern, spId: string): string {
  return kind === 'aePattern' && text.startsWith(`${spId}/`) ? text.slice(spId.length + 1) : text;
}

export function matchesOriginator(
  entry: OriginatorPattern,
  request: AccessRequest,
  facts: PolicyInformation,
  policy = 0,
): boolean {
  const { originator, roles } = request;
  if (originator === undefined) return entry.kind === 'all';
  if (entry.kind === 'role') return roles?.includes(entry.text) ?? false;
  if (entry.kind === 'group') return facts.isMember(originator, entry.text, policy);
  return matchesId(entry, originator, facts);
}

function matchesId(entry: OriginatorPattern, id: string, facts?: Pick<PolicyInformation, 'isCse'>): boolean {
  if (!('wildcard' in entry)) return entry.kind === 'all' || entry.text === id;
  return fitsWildcard(entry.wildcard, id) && !(entry.kind === 'aePattern' && facts?.isCse?.(id));
}

export interface OriginatorSet {
  matches(absoluteId: string): boolean;
}

/** For settings, which may hold IDs, wildcards, domains and `all`. Throws a 4000 for anything else. */
export function compileOriginators(
  patterns: readonly string[],
  home: CseIdentity,
  facts?: Pick<PolicyInformation, 'isCse'>,
): OriginatorSet {
  const entries = patterns.flatMap((pattern) => readOriginator(pattern, home));
  const unsupported = entries.find(({ kind }) => kind === 'role' || kind === 'group');
  if (unsupported)
    throw new ValidationError(`${quote(unsupported.text)} is not an AE-ID, a CSE-ID, a domain or "all"`);
  return { matches: (id) => entries.some((entry) => matchesId(entry, id, facts)) };
}
