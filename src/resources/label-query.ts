// labelsQuery, TS-0004 clause 7.3.3.17.16. A label is `key` or `key:value`.
import { badRequest } from '../protocol/errors.js';
import { quote } from '../util/value.js';

type Test = (labels: readonly string[]) => boolean;

const EXPRESSION =
  /\s*(?:NT\s+([^\s,]+)|([^\s,]+)(?:\s+(EQ|NE)\s+([^\s,]+)|\s+(IN|NI)\s*\(([^)]*)\))?)\s*,?/gy;

/** Expressions are separated by spaces or commas, and one must hold. */
export function compileLabelQuery(query: string): Test {
  const expressions = [...query.trim().matchAll(EXPRESSION)];
  const read = expressions.map(([whole]) => whole).join('');
  if (read === '' || read !== query.trim()) throw badRequest(`lbq cannot be read: ${quote(query)}`);
  const tests = expressions.map(([, absent, key = '', single, value, several, values]): Test => {
    if (absent !== undefined) return (labels) => !hasKey(labels, absent);
    const operator = single ?? several;
    if (operator === undefined) return (labels) => hasKey(labels, key);
    const pairs = (value ?? values ?? '').split(',').map((each) => `${key}:${each.trim()}`);
    const listed: Test = (labels) => pairs.some((pair) => labels.includes(pair));
    if (operator === 'EQ' || operator === 'IN') return listed;
    return (labels) => labels.some((label) => label.startsWith(`${key}:`)) && !listed(labels);
  });
  return (labels) => tests.some((test) => test(labels));
}

function hasKey(labels: readonly string[], key: string): boolean {
  return labels.some((label) => label === key || label.startsWith(`${key}:`));
}
