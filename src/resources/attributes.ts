// Attribute tables, after the "request optionality" tables of TS-0004 clause 7.4.
import { badRequest } from '../protocol/errors.js';
import { ResourceType } from '../protocol/resource-types.js';
import { type Fields, getOwn, quote, type Value } from '../util/value.js';
import { timestamp, uri } from '../protocol/data-types.js';
import { anything, check, listOf, matching, requireValid, text, type Validator } from '../util/validate.js';

export interface Attribute {
  readonly check: Validator;
  readonly create: 'required' | 'optional' | 'refused';
  readonly updatable: boolean;
  /** What it is when a Create leaves it out, or an Update sets it to null. */
  readonly initial?: Value;
  /** For an address or a list of them: the type they must lead to. Local ones are stored as resource IDs. */
  readonly linksTo?: number;
}

export type AttributeTable = Readonly<Record<string, Attribute>>;

export const readOnly: Attribute = { check: anything, create: 'refused', updatable: false };

export function required(kind: Validator): Attribute {
  return { check: kind, create: 'required', updatable: true };
}

export function optional(kind: Validator, initial?: Value): Attribute {
  return { check: kind, create: 'optional', updatable: true, initial };
}

export function writeOnce(attribute: Attribute): Attribute {
  return { ...attribute, updatable: false };
}

export function updateOnly(kind: Validator): Attribute {
  return { check: kind, create: 'refused', updatable: true };
}

const MAX_LABELS = 256;
const MAX_LINKS = 64;

export function linksTo(type: number): Attribute {
  return { ...optional(listOf(uri, 1, MAX_LINKS)), linksTo: type };
}

export const nodeLink: Attribute = { ...optional(uri), linksTo: ResourceType.node };

/** Every type has these. */
export const universalAttributes: AttributeTable = {
  rn: writeOnce(optional(text)),
  ty: readOnly,
  ri: readOnly,
  pi: readOnly,
  ct: readOnly,
  lt: readOnly,
  et: optional(timestamp),
  lbl: optional(listOf(matching(/^\S+$/, 'text without spaces'), 0, MAX_LABELS)),
};

/** For a type with policies of its own. */
export const accessControlAttributes: AttributeTable = {
  acpi: linksTo(ResourceType.accessControlPolicy),
  daci: linksTo(ResourceType.dynamicAuthorizationConsultation),
  cstn: optional(uri),
};

export const announceable: AttributeTable = { at: optional(listOf(uri)), aa: optional(listOf(text)) };

/** Sent as null to have the creator shown. */
export const creator = writeOnce(
  optional(check('null, since the gateway records the creator', (value) => value === null)),
);

/** Throws a 4000 for the first attribute that the request may not carry, or must and does not. */
export function checkAttributes(
  table: AttributeTable,
  given: Fields,
  creating: boolean,
  typeName: string,
): void {
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined) continue;
    const attribute = getOwn(table, name);
    if (!attribute) throw badRequest(`<${typeName}> has no attribute ${quote(name)}`);
    if (creating ? attribute.create === 'refused' : !attribute.updatable) {
      throw badRequest(`${name} ${whyRefused(attribute)}`);
    }
    if (value === null) {
      if (attribute.create === 'required') throw badRequest(`${name} cannot be null`);
    } else requireValid(name, attribute.check, value);
  }
  if (!creating) return;
  for (const name in table) {
    if (table[name]?.create === 'required' && given[name] === undefined)
      throw badRequest(`<${typeName}> needs ${name}`);
  }
}

function whyRefused({ create, updatable }: Attribute): string {
  if (updatable) return 'can be set only by an Update';
  return create === 'refused' ? 'is set by the gateway' : 'cannot be changed';
}
