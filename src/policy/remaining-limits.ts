import { isFields, type Value } from '../util/value.js';

/** A copy of `{acr: […]}` in which each `acl` shows what is left of it. */
export function withLimitsLeft(privileges: Value, spent: (rule: number, context: number) => number): Value {
  return mapMember(privileges, 'acr', (rule, rulePosition) =>
    mapMember(rule, 'acco', (context, contextPosition) => {
      if (!isFields(context) || typeof context.acl !== 'number') return context;
      return { ...context, acl: Math.max(0, context.acl - spent(rulePosition, contextPosition)) };
    }),
  );
}

function mapMember(value: Value, name: string, change: (item: Value, position: number) => Value): Value {
  if (!isFields(value)) return value;
  const list = value[name];
  return Array.isArray(list) ? { ...value, [name]: list.map(change) } : value;
}
