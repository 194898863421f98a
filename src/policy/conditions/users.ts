import { MAX_ID_LENGTH } from '../../protocol/identifiers.js';
import type { Value } from '../../protocol/value.js';
import type { Inquiry } from '../inquiry.js';
import { listed, shown } from '../phrases.js';
import { expected, listOf, readText } from '../reading.js';
import { fitsWildcard, type Wildcard, wildcardOf } from '../wildcard.js';
import type { Condition } from './condition.js';

const USER = /^(\/\/[A-Za-z0-9.-]+)(?:\/([^\s\p{C}]+))?$/u;

interface UserPattern {
  readonly text: string;
  readonly domain: string;
  /** Undefined for everyone in the domain. */
  readonly name: Wildcard | undefined;
}

export class Users implements Condition {
  readonly member = 'acui';
  readonly #patterns: readonly UserPattern[];

  constructor(value: Value | undefined) {
    this.#patterns = listOf(readPattern)(value);
  }

  holds({ request }: Inquiry): boolean {
    const [domain, name] = split(request.user ?? '');
    if (name === undefined) return false;
    return this.#patterns.some(
      (pattern) => pattern.domain === domain && (!pattern.name || fitsWildcard(pattern.name, name)),
    );
  }

  wanted(): string {
    const users = this.#patterns.map(({ text, name }) => (name ? text : `anyone of ${text}`));
    return `the service user is ${listed(users, 'or', 'in an empty list')}`;
  }

  actual({ request }: Inquiry): string {
    return request.user === undefined ? 'the request names no user' : `the user is ${shown(request.user)}`;
  }

  flaw(): string | undefined {
    return this.#patterns.length === 0 ? 'it lists no user' : undefined;
  }
}

function readPattern(value: Value): UserPattern {
  const text = readText(value);
  const [domain, name] = split(text);
  if (domain === undefined) throw expected('//domain or //domain/user, with no * in the domain', value);
  return { text, domain, name: name === undefined ? undefined : wildcardOf(name) };
}

function split(user: string): [domain: string | undefined, name: string | undefined] {
  const [, domain, name] = (user.length <= MAX_ID_LENGTH && USER.exec(user)) || [];
  return [domain?.toLowerCase(), name];
}
