// A rule as one plain sentence.
import type { Home } from '../protocol/identifiers.js';
import type { Value } from '../protocol/value.js';
import { listed, operationNames, PRIVILEGE_NAMES } from './phrases.js';
import { type Context, readRule, type Rule } from './rule.js';

const DESCRIBED_CONTEXTS = 4;

/** For a rule in short form. Throws a 4000 if it is invalid. */
export function describeRule(rule: Value, home: Home): string {
  return describeCompiledRule(readRule(rule, 0, home));
}

export function describeCompiledRule(rule: Rule): string {
  const operations = operationNames(rule.operations);
  const act = operations.length === PRIVILEGE_NAMES.length ? 'do anything' : listed(operations, 'and');
  const scope = rule.attributes ? ` (attributes: ${listed(rule.attributes, 'and')})` : '';
  const provisos = [
    rule.conditions.map((condition) => condition.wanted()).join(' and '),
    describeContexts(rule.contexts),
  ]
    .filter((clause) => clause !== '')
    .map((clause) => ` if ${clause}`);
  const who = describeOriginators(rule).replace(
    /^(anyone|nobody)\b/,
    (word) => word.charAt(0).toUpperCase() + word.slice(1),
  );
  return `${who} may ${act}${scope}${provisos.join(', and')}.`;
}

export function describeOriginators({ originators }: Rule): string {
  const kinds = new Map(originators.map(({ written, kind }) => [written, kind]));
  if (kinds.has('all')) return 'anyone';
  const names = Array.from(kinds, ([text, kind]) => {
    if (kind === 'group') return `anyone in the group ${text}`;
    if (kind === 'role') return `anyone in the role ${text}`;
    if (/^\/\/[^/]+$/.test(text)) return `anyone of ${text}`;
    return text.includes('*') ? `anyone matching ${text}` : text;
  });
  return listed(names, 'or', 'nobody');
}

function describeContexts(contexts: readonly Context[]): string {
  if (contexts.some(({ conditions, limit }) => conditions.length === 0 && limit === undefined)) return '';
  const clauses = contexts.slice(0, DESCRIBED_CONTEXTS).map(({ conditions, limit }) => {
    const grants =
      limit === undefined ? [] : [`its limit of ${limit} ${limit === 1 ? 'use' : 'uses'} is not spent`];
    return [...conditions.map((condition) => condition.wanted()), ...grants].join(' and ');
  });
  if (contexts.length > DESCRIBED_CONTEXTS)
    clauses.push(`one of ${contexts.length - DESCRIBED_CONTEXTS} more contexts fits`);
  return clauses.join(', or if ');
}
