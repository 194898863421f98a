// A rule as one plain sentence.
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Value } from '../../util/value.js';
import { joinList, operationNames, PRIVILEGE_NAMES } from './format.js';
import { type AccessControlContext, readRule, type AccessControlRule } from '../rule.js';

const DESCRIBED_CONTEXTS = 4;

/** For a rule in short form. Throws a 4000 if it is invalid. */
export function describeRule(rule: Value, home: CseIdentity): string {
  return describeCompiledRule(readRule(rule, 0, home));
}

export function describeCompiledRule(rule: AccessControlRule): string {
  const operations = operationNames(rule.operations);
  const actions = operations.length === PRIVILEGE_NAMES.length ? 'do anything' : joinList(operations, 'and');
  const scope = rule.attributes ? ` (attributes: ${joinList(rule.attributes, 'and')})` : '';
  const clauses = [
    rule.conditions.map((condition) => condition.describeExpected()).join(' and '),
    describeContexts(rule.contexts),
  ]
    .filter((clause) => clause !== '')
    .map((clause) => ` if ${clause}`);
  const who = describeOriginators(rule).replace(
    /^(anyone|nobody)\b/,
    (word) => word.charAt(0).toUpperCase() + word.slice(1),
  );
  return `${who} may ${actions}${scope}${clauses.join(', and')}.`;
}

export function describeOriginators({ originators }: AccessControlRule): string {
  const kinds = new Map(originators.map(({ written, kind }) => [written, kind]));
  if (kinds.has('all')) return 'anyone';
  const names = Array.from(kinds, ([text, kind]) => {
    if (kind === 'group') return `anyone in the group ${text}`;
    if (kind === 'role') return `anyone in the role ${text}`;
    if (/^\/\/[^/]+$/.test(text)) return `anyone of ${text}`;
    return text.includes('*') ? `anyone matching ${text}` : text;
  });
  return joinList(names, 'or', 'nobody');
}

function describeContexts(contexts: readonly AccessControlContext[]): string {
  if (contexts.some(({ conditions, limit }) => conditions.length === 0 && limit === undefined)) return '';
  const clauses = contexts.slice(0, DESCRIBED_CONTEXTS).map(({ conditions, limit }) => {
    const uses =
      limit === undefined ? [] : [`its limit of ${limit} ${limit === 1 ? 'use' : 'uses'} is not spent`];
    return [...conditions.map((condition) => condition.describeExpected()), ...uses].join(' and ');
  });
  if (contexts.length > DESCRIBED_CONTEXTS)
    clauses.push(`one of ${contexts.length - DESCRIBED_CONTEXTS} more contexts fits`);
  return clauses.join(', or if ');
}
