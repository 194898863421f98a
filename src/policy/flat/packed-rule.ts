// The parts of one rule in the flat form. They are stored as they were parsed, so unpacking checks no syntax.
import type { Condition } from '../conditions/condition.js';
import { CONTEXT_MEMBERS, RULE_MEMBERS, shortNameOf } from '../members.js';
import type { OriginatorPattern } from '../originator-patterns.js';
import type { AccessControlContext, AccessControlRule } from '../rule.js';
import { wildcardOf } from '../wildcard.js';
import type { FlatReader, FlatWriter } from './bytes.js';

/** What is left to check of a rule once its originator and operation have matched. */
export type RuleBody = Pick<AccessControlRule, 'conditions' | 'contexts' | 'attributes'>;

const CONDITIONS = [...RULE_MEMBERS, ...CONTEXT_MEMBERS].flatMap((member) =>
  member[3] ? { name: shortNameOf(member), unpack: member[3].unpack } : [],
);
const KINDS = ['all', 'id', 'ownId', 'role', 'group', 'pattern', 'aePattern'] as const;

export function packBody(out: FlatWriter, { conditions, contexts, attributes }: RuleBody): void {
  packConditions(out, conditions);
  out.list(contexts, (context) => {
    packConditions(out, context.conditions);
    out.optional(context.limit, (limit) => out.uint(limit));
  });
  out.optional(attributes, (names) => out.texts(names));
}

export function unpackBody(input: FlatReader): RuleBody {
  return {
    conditions: input.list(unpackCondition),
    contexts: input.list(unpackContext),
    attributes: input.flag() ? input.texts() : undefined,
  };
}

function unpackContext(input: FlatReader): AccessControlContext {
  return { conditions: input.list(unpackCondition), limit: input.flag() ? input.uint() : undefined };
}

function packConditions(out: FlatWriter, conditions: readonly Condition[]): void {
  out.list(conditions, (condition) => {
    out.uint(CONDITIONS.findIndex(({ name }) => name === condition.member));
    condition.pack(out);
  });
}

function unpackCondition(input: FlatReader): Condition {
  return input.choice(CONDITIONS).unpack(input);
}

/** `own` is what the IDs of this CSE's AEs start with. Most entries are such an ID, and are stored without it. */
export function packOriginator(
  out: FlatWriter,
  { kind, text, written }: OriginatorPattern,
  own: string,
): void {
  const isOwnId = kind === 'id' && text === own + written;
  out.uint(KINDS.indexOf(isOwnId ? 'ownId' : kind));
  out.text(written);
  if (!isOwnId) out.text(text);
}

export function unpackOriginator(input: FlatReader, own: string): OriginatorPattern {
  const kind = input.choice(KINDS);
  const written = input.text();
  if (kind === 'ownId') return { kind: 'id', text: own + written, written };
  const text = input.text();
  return kind === 'pattern' || kind === 'aePattern'
    ? { kind, text, written, wildcard: wildcardOf(text) }
    : { kind, text, written };
}
