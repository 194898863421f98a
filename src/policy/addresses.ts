import { absoluteAddress, readAddress } from '../protocol/address.js';
import type { Home } from '../protocol/identifiers.js';
import { quote } from '../protocol/value.js';
import { Malformed } from './reading.js';

/** The absolute form of an address in a rule. A stray space or star would name nothing, so it is refused. */
export function readResourceAddress(text: string, home: Home): string {
  const address = /[\s*\p{C}]|\/$/u.test(text) ? undefined : readAddress(text, home);
  if (!address) throw new Malformed(`${quote(text)} is not the address of one resource`);
  return absoluteAddress(address);
}
