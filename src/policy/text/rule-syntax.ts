// A rule in words, as policy files hold it: `operations: [retrieve]` for `acop: 2`.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { getOwn, isFields, type Value } from '../../util/value.js';
import { ValidationError } from '../../util/validate.js';
import { CONTEXT_MEMBERS, RULE_MEMBERS, TARGET_MEMBERS } from '../members.js';
import { readRule } from '../rule.js';
import { map } from './value-syntax.js';

const WORD_FOR: Readonly<Record<string, string>> = {
  ...Object.fromEntries(
    [...RULE_MEMBERS, ...CONTEXT_MEMBERS, ...TARGET_MEMBERS].map(([word, short]) => [
      short.replace('aclr.', ''),
      word,
    ]),
  ),
  sri: 'resource',
  sbjt: 'attribute',
};

/** The short form of a rule in words, checked in full. Throws a `ValidationError`, with a path in words. */
export function parseReadableRule(words: Value, home: CseIdentity): Value {
  const rule = map(RULE_MEMBERS).toShort(words);
  if (!isFields(rule) || rule.acop === undefined)
    throw new ValidationError('is required: a list such as [retrieve]', ['operations']);
  try {
    readRule(rule, 0, home);
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    const path = error.path.flatMap((step) =>
      typeof step === 'number' ? step : (getOwn(WORD_FOR, step) ?? []),
    );
    throw new ValidationError(error.reason, path);
  }
  return rule;
}

/** A short-form rule in words. Throws if it is invalid, since the conversion would drop unknown members. */
export function toReadableRule(rule: Value, home: CseIdentity): Value {
  readRule(rule, 0, home);
  return map(RULE_MEMBERS).toWords(rule);
}
