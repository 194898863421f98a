import { MAX_ID_LENGTH } from '../../protocol/identifiers.js';
import type { Value } from '../../util/value.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { joinList, escapeForDisplay } from '../text/format.js';
import { eachOf, mustBe, nonEmptyText } from '../../util/validate.js';
import { fitsWildcard, type Wildcard, wildcardOf } from '../wildcard.js';
import type { FlatReader, FlatWriter } from '../flat/bytes.js';
import type { Condition } from './condition.js';

const USER = /^(\/\/[A-Za-z0-9.-]+)(?:\/([^\s\p{C}]+))?$/u;

interface UserPattern {
  readonly text: string;
  readonly domain: string;
  /** Undefined for everyone in the domain. */
  readonly name: Wildcard | undefined;
}

export function readUsers(value: Value | undefined): Condition {
  return new Users(eachOf(readPattern)(value));
}

export function unpackUsers(input: FlatReader): Condition {
  return new Users(
    input.list(() => ({
      text: input.text(),
      domain: input.text(),
      name: input.flag() ? input.texts() : undefined,
    })),
  );
}

class Users implements Condition {
  readonly member = 'acui';

  constructor(private readonly patterns: readonly UserPattern[]) {}

  evaluate({ request }: EvaluationContext): boolean {
    const [domain, name] = split(request.circumstances.user ?? '');
    if (name === undefined) return false;
    return this.patterns.some(
      (pattern) => pattern.domain === domain && (!pattern.name || fitsWildcard(pattern.name, name)),
    );
  }

  pack(out: FlatWriter): void {
    out.list(this.patterns, ({ text, domain, name }) => {
      out.text(text);
      out.text(domain);
      out.optional(name, (pieces) => out.texts(pieces));
    });
  }

  describeExpected(): string {
    const users = this.patterns.map(({ text, name }) => (name ? text : `anyone of ${text}`));
    return `the service user is ${joinList(users, 'or', 'in an empty list')}`;
  }

  describeActual({ request }: EvaluationContext): string {
    const { user } = request.circumstances;
    return user === undefined ? 'the request names no user' : `the user is ${escapeForDisplay(user)}`;
  }

  unsatisfiableReason(): string | undefined {
    return this.patterns.length === 0 ? 'it lists no user' : undefined;
  }
}

function readPattern(value: Value): UserPattern {
  const text = nonEmptyText(value);
  const [domain, name] = split(text);
  if (domain === undefined) throw mustBe('//domain or //domain/user, with no * in the domain', value);
  return { text, domain, name: name === undefined ? undefined : wildcardOf(name) };
}

function split(user: string): [domain: string | undefined, name: string | undefined] {
  const [, domain, name] = (user.length <= MAX_ID_LENGTH && USER.exec(user)) || [];
  return [domain?.toLowerCase(), name];
}
