import { absoluteAddress, readAddress } from '../protocol/address.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import { isInstanceType } from '../protocol/resource-types.js';
import { quote } from '../util/value.js';
import type { AccessTarget } from './types.js';
import { ValidationError } from '../util/validate.js';

/** Ends an `acre` entry that covers a subtree. */
export const BELOW = '/*';

/** The absolute form of an address in a rule. A stray space or star would name nothing, so it is refused. */
export function readResourceAddress(text: string, home: CseIdentity): string {
  const address = /[\s*\p{C}]|\/$/u.test(text) ? undefined : readAddress(text, home);
  if (!address) throw new ValidationError(`${quote(text)} is not the address of one resource`);
  return absoluteAddress(address);
}

/** The same for an address that may end in `/*`. */
export function readResourcePattern(text: string, home: CseIdentity): string {
  const below = text.endsWith(BELOW) && text !== BELOW;
  return below ? readResourceAddress(parentOf(text), home) + BELOW : readResourceAddress(text, home);
}

export function parentOf(address: string): string {
  return address.slice(0, Math.max(0, address.lastIndexOf('/')));
}

/** Every `acre` entry, in absolute form, that would cover this target. */
export function patternsMatching(target: AccessTarget): string[] {
  const entries = new Set<string>();
  for (const address of target.addresses()) {
    entries.add(address);
    if (isInstanceType(target.type)) entries.add(parentOf(address));
    for (let above = parentOf(address); above !== ''; above = parentOf(above)) entries.add(above + BELOW);
  }
  return [...entries];
}
