// How each kind of value in a rule is written in a policy file, and how it converts to and from its short form.
import { ResourceType } from '../../protocol/resource-types.js';
import { type Fields, isFields, asNumber, type Value } from '../../util/value.js';
import { Privilege } from '../types.js';
import { parseCidr } from '../../util/ip.js';
import { operationNames, PRIVILEGE_NAMES } from './format.js';
import {
  eachOf,
  keyword,
  mustBe,
  nonEmptyText,
  number,
  optional,
  required,
  strictMap,
  ValidationError,
} from '../../util/validate.js';
import { flatCriteria } from '../conditions/eval-criteria.js';

/** How one value is written both ways. `toWords` is given only what is valid. */
export interface Syntax {
  readonly toShort: (value: Value) => Value;
  readonly toWords: (value: Value) => Value;
}

const AS_IS: Syntax = { toShort: (value) => value, toWords: (value) => value };

/** People and programs put numbers and flags in quotes. Other text is left for the rule's own check to refuse. */
export function unquoted(value: Value | undefined = null): Value {
  const word = typeof value === 'string' ? value.trim().toLowerCase() : '';
  if (word === 'true' || word === 'false') return word === 'true';
  return /^-?(0|[1-9]\d*)(\.\d+)?$/.test(word) ? Number(word) : value;
}

export const UNQUOTED: Syntax = { ...AS_IS, toShort: unquoted };

/** In words, a list of one may be written without its brackets. */
function itemsOf(value: Value | undefined): Value[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value];
}

function fieldsOf(value: Value | undefined): Fields {
  return isFields(value) ? value : {};
}

export function list({ toShort, toWords }: Syntax = AS_IS): Syntax {
  return {
    toShort: (value) => eachOf(toShort)(itemsOf(value)),
    toWords: (value) => itemsOf(value).map(toWords),
  };
}

/** `aclr.accc` is the member `accc` of the member `aclr`. */
type Member = readonly [word: string, short: string, syntax?: Syntax, ...rest: unknown[]];

/** `others` are words that the caller converts, which messages list too. */
export function map(members: readonly Member[], others: readonly string[] = []): Syntax {
  const names = [...others, ...members.map(([word]) => word)];
  return {
    toShort(value) {
      const words = strictMap(value, names);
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

export const OPERATIONS: Syntax = {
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
export function type(otherwise?: RegExp): Syntax {
  return {
    toShort(value) {
      if (typeof value !== 'string' || otherwise?.test(value)) return value;
      if (/^\s*\d+\s*$/.test(value)) return unquoted(value);
      const [, found] = TYPE_NAMES.find(([name]) => name.toLowerCase() === value.toLowerCase()) ?? [];
      if (found === undefined) throw mustBe('a resource type such as container, or its number', value);
      return found;
    },
    toWords: (value) => TYPE_NAMES.find(([, each]) => each === value)?.[0] ?? value,
  };
}

/** Text with a dot or colon is a container definition. Any other is written `{specialization: name}`. */
const DEFINITION = /[.:]/;
export const CHILD: Syntax = {
  toShort: (value) =>
    isFields(value)
      ? required(strictMap(value, ['specialization']), 'specialization', nonEmptyText)
      : type(DEFINITION).toShort(value),
  toWords: (value) =>
    typeof value === 'string' && !DEFINITION.test(value) ? { specialization: value } : type().toWords(value),
};

export const NETWORKS: Syntax = {
  toShort(value) {
    const blocks = eachOf((item) => parseCidr(item, nonEmptyText(item).includes(':') ? 'ipv6' : 'ipv4').text)(
      itemsOf(value),
    );
    const ipv4 = blocks.filter((text) => !text.includes(':'));
    const ipv6 = blocks.filter((text) => text.includes(':'));
    return { ...(ipv4.length > 0 && { ipv4 }), ...(ipv6.length > 0 && { ipv6 }) };
  },
  toWords: (value) => [...itemsOf(fieldsOf(value).ipv4), ...itemsOf(fieldsOf(value).ipv6)],
};

const CIRCLE_PARTS = ['latitude', 'longitude', 'metres'];
export const CIRCLE: Syntax = {
  toShort(value) {
    const fields = strictMap(value, CIRCLE_PARTS);
    return CIRCLE_PARTS.map((name) => required(fields, name, (part) => number(part && unquoted(part))));
  },
  toWords: (value) => Object.fromEntries(CIRCLE_PARTS.map((name, index) => [name, itemsOf(value)[index]])),
};

/** `optr` 1 to 6. */
const COMPARISONS = ['is', 'isNot', 'above', 'below', 'atLeast', 'atMost'];
export const STATE: Syntax = {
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
    const { sri, sbjt, optr, thld } = flatCriteria(value);
    return { resource: sri, attribute: sbjt, [COMPARISONS[Number(optr) - 1] ?? '']: thld };
  },
};
