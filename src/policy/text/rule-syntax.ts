// A rule in words, as policy files hold it: `operations: [retrieve]` for `acop: 2`.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { type Fields, isFields, asNumber, getOwn, type Value } from '../../protocol/value.js';
import { Privilege } from '../types.js';
import { parseCidr } from '../../util/ip.js';
import { operationNames, PRIVILEGE_NAMES } from './format.js';
import {
  eachOf,
  keyword,
  mustBe,
  nonEmptyText,
  optional,
  required,
  strictMap,
  ValidationError,
} from '../../util/validate.js';
import { readRule } from '../rule.js';

/** How one value is written both ways. `toWords` is given only what is valid. */
interface Spelling {
  readonly toShort: (value: Value) => Value;
  readonly toWords: (value: Value) => Value;
}

const AS_IS: Spelling = { toShort: (value) => value, toWords: (value) => value };

/** In words, a list of one may be written without its brackets. */
function itemsOf(value: Value | undefined): Value[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value];
}

function fieldsOf(value: Value | undefined): Fields {
  return isFields(value) ? value : {};
}

function list({ toShort, toWords }: Spelling = AS_IS): Spelling {
  return {
    toShort: (value) => eachOf(toShort)(itemsOf(value)),
    toWords: (value) => itemsOf(value).map(toWords),
  };
}

/** `aclr.accc` is the member `accc` of the member `aclr`. */
type Member = readonly [word: string, short: string, spelling?: Spelling];

function map(members: readonly Member[]): Spelling {
  return {
    toShort(value) {
      const words = strictMap(
        value,
        members.map(([word]) => word),
      );
      const fields: Fields = {};
      for (const [word, short, { toShort } = AS_IS] of members) {
        const member = optional(words, word, (written = null) => toShort(written));
        const [outer = short, inner] = short.split('.');
        if (member === undefined) continue;
        if (outer in fields)
          throw new ValidationError('needs a context of its own: one context has one region', [word]);
        fields[outer] = inner === undefined ? member : { [inner]: member };
      }
      return fields;
    },
    toWords(value) {
      const words: Fields = {};
      for (const [word, short, { toWords } = AS_IS] of members) {
        const member = short
          .split('.')
          .reduce<Value | undefined>((outer, name) => fieldsOf(outer)[name], value);
        if (member !== undefined) words[word] = toWords(member);
      }
      return words;
    },
  };
}

const OPERATIONS: Spelling = {
  toShort(value) {
    const names = eachOf(keyword([...PRIVILEGE_NAMES, 'all']))(itemsOf(value));
    if (names.length === 0) throw mustBe('at least one operation', value);
    const chosen = PRIVILEGE_NAMES.filter((name) => names.includes(name) || names.includes('all'));
    return chosen.reduce((sum, name) => sum + Privilege[name], 0);
  },
  toWords: (value) => operationNames(asNumber(value) ?? 0),
};

const TYPE_NAMES = Object.entries(ResourceType);

/** A type by name or number. Other text must fit `otherwise`, so that a misspelt name is not let through. */
function type(otherwise?: RegExp): Spelling {
  return {
    toShort(value) {
      if (typeof value !== 'string' || otherwise?.test(value)) return value;
      const [, number] = TYPE_NAMES.find(([name]) => name.toLowerCase() === value.toLowerCase()) ?? [];
      if (number === undefined) throw mustBe('a resource type such as container, or its number', value);
      return number;
    },
    toWords: (value) => TYPE_NAMES.find(([, number]) => number === value)?.[0] ?? value,
  };
}

/** A container definition, which is a dotted name as a rule; any other stands as `{specialization: name}`. */
const DEFINITION = /[.:]/;
const CHILD: Spelling = {
  toShort: (value) =>
    isFields(value)
      ? required(strictMap(value, ['specialization']), 'specialization', nonEmptyText)
      : type(DEFINITION).toShort(value),
  toWords: (value) =>
    typeof value === 'string' && !DEFINITION.test(value) ? { specialization: value } : type().toWords(value),
};

const NETWORKS: Spelling = {
  toShort(value) {
    const blocks = eachOf((item) => parseCidr(item, nonEmptyText(item).includes(':') ? 'ipv6' : 'ipv4').text)(
      itemsOf(value),
    );
    const [ipv4 = [], ipv6 = []] = [false, true].map((wide) =>
      blocks.filter((text) => text.includes(':') === wide),
    );
    return { ...(ipv4.length > 0 && { ipv4 }), ...(ipv6.length > 0 && { ipv6 }) };
  },
  toWords: (value) => [...itemsOf(fieldsOf(value).ipv4), ...itemsOf(fieldsOf(value).ipv6)],
};

const CIRCLE_PARTS = ['latitude', 'longitude', 'metres'];
const CIRCLE: Spelling = {
  toShort(value) {
    const fields = strictMap(value, CIRCLE_PARTS);
    return CIRCLE_PARTS.map((name) =>
      required(fields, name, (part) => {
        if (typeof part !== 'number') throw mustBe('a number', part);
        return part;
      }),
    );
  },
  toWords: (value) => Object.fromEntries(CIRCLE_PARTS.map((name, index) => [name, itemsOf(value)[index]])),
};

/** `optr` 1 to 6. */
const COMPARISONS = ['is', 'isNot', 'above', 'below', 'atLeast', 'atMost'];
const STATE: Spelling = {
  toShort(value) {
    const { resource, attribute, ...tests } = strictMap(value, ['resource', 'attribute', ...COMPARISONS]);
    const [comparison, another] = Object.keys(tests);
    if (comparison === undefined || another !== undefined)
      throw new ValidationError(`needs exactly one of ${COMPARISONS.join(', ')}`);
    return {
      sri: resource,
      sbjt: attribute,
      optr: COMPARISONS.indexOf(comparison) + 1,
      thld: tests[comparison],
    };
  },
  toWords(value) {
    const { sri, sbjt, optr, thld } = fieldsOf(value);
    return { resource: sri, attribute: sbjt, [COMPARISONS[Number(optr) - 1] ?? '']: thld };
  },
};

const CONTEXT: readonly Member[] = [
  ['times', 'actw', list()],
  ['networks', 'acip', NETWORKS],
  ['countries', 'aclr.accc', list()],
  ['near', 'aclr.accr', CIRCLE],
  ['users', 'acui', list()],
  ['state', 'acec', STATE],
  ['limit', 'acl'],
];
const TARGET: readonly Member[] = [
  ['type', 'ty', type()],
  ['specialization', 'spty'],
  ['creates', 'chty', list(CHILD)],
];
const RULE: readonly Member[] = [
  ['originators', 'acor', list()],
  ['operations', 'acop', OPERATIONS],
  ['authenticated', 'acaf'],
  ['attributes', 'aca', list()],
  ['resources', 'acre', list()],
  ['children', 'pchr', list(type(/^all$/))],
  ['targets', 'acod', list(map(TARGET))],
  ['when', 'acco', list(map(CONTEXT))],
];

const WORD_FOR: Readonly<Record<string, string>> = {
  ...Object.fromEntries(
    [...RULE, ...CONTEXT, ...TARGET].map(([word, short]) => [short.replace('aclr.', ''), word]),
  ),
  sri: 'resource',
  sbjt: 'attribute',
};

/** The short form of a rule in words, checked in full. Throws a `ValidationError`, with a path in words. */
export function parseReadableRule(words: Value, home: CseIdentity): Value {
  const rule = map(RULE).toShort(words);
  if (fieldsOf(rule).acop === undefined)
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

/** The reverse. Throws a `ValidationError` for an invalid rule, of which words could drop a part. */
export function toReadableRule(rule: Value, home: CseIdentity): Value {
  readRule(rule, 0, home);
  return map(RULE).toWords(rule);
}
