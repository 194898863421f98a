import { ResourceType } from '../../protocol/resource-types.js';
import { Privilege, type PrivilegeName } from '../types.js';

const LISTED_ITEMS = 6;
const SHOWN_LENGTH = 120;

/** Shortens untrusted text and replaces its control characters, so that it is safe to print. */
export function escapeForDisplay(text: string): string {
  const short = text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)}…` : text;
  return short.replace(/\p{C}/gu, '\uFFFD');
}

/** `a, b or c`, cut short if the list is long. */
export function joinList(items: readonly string[], joiner: 'and' | 'or', none = 'none'): string {
  const words = items.slice(0, LISTED_ITEMS).map(escapeForDisplay);
  if (items.length > LISTED_ITEMS) words.push(`${items.length - LISTED_ITEMS} more`);
  const last = words.pop() ?? none;
  return words.length === 0 ? last : `${words.join(', ')} ${joiner} ${last}`;
}

export function typeName(type: number): string {
  return Object.entries(ResourceType).find(([, number]) => number === type)?.[0] ?? `type ${type}`;
}

export function isPrivilegeName(name: unknown): name is PrivilegeName {
  return typeof name === 'string' && Object.hasOwn(Privilege, name);
}

export const PRIVILEGE_NAMES = Object.keys(Privilege).filter(isPrivilegeName);

export function operationNames(operations: number): PrivilegeName[] {
  return PRIVILEGE_NAMES.filter((name) => operations & Privilege[name]);
}
