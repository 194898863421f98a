// The forms that create and edit a resource. They are made from the attribute tables, so they fit every type.
import { parsePlainJson } from '../config/json.js';
import { encodeJson } from '../protocol/codecs/json.js';
import { UsageError } from '../protocol/errors.js';
import { localStem } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import type { Attribute } from '../resources/attributes.js';
import { entityIdOf } from '../resources/find-registration.js';
import type { ResourceTypeDefinition } from '../resources/resource-type.js';
import { isInstance, type Resource } from '../store/resource.js';
import { asStrings, type Fields, getOwn, isValue, quote, type Value } from '../util/value.js';
import type { ConsoleDependencies } from './admin-client.js';
import type { FormField, ResourceView } from './views.js';

/** An AE registers itself, a policy has its own editor, and the other types are made by programs. */
const CREATABLE = new Set<number>([
  ResourceType.container,
  ResourceType.timeSeries,
  ResourceType.subscription,
  ResourceType.group,
  ResourceType.node,
]);
/** Rules change only in the policy editor, which shows the effect first. `cr` takes no value. */
const NOT_IN_FORMS = new Set(['pv', 'pvs', 'cr']);
const MAX_TEXT = 20_000;

export function childTypesOf(
  { typeRegistry }: ConsoleDependencies,
  parent: Resource,
): ResourceView['childTypes'] {
  return [...CREATABLE]
    .map((type) => typeRegistry.get(type))
    .filter(({ parents }) => parents.includes(parent.type))
    .map(({ type, name }) => ({ type, name }));
}

export function creatable({ typeRegistry }: ConsoleDependencies, type: number): ResourceTypeDefinition {
  if (!CREATABLE.has(type))
    throw new UsageError(`the console does not create type ${type}; use postern create`);
  return typeRegistry.get(type);
}

/** Below a device, it offers the device as the custodian. Otherwise the device could not write to what the admin made. */
export function creationForm(core: ConsoleDependencies, parent: Resource, type: number): FormField[] {
  const { tree, home } = core;
  const ae = tree.lineageOf(parent).find((each) => each.type === ResourceType.ae);
  const device = type === ResourceType.subscription ? undefined : ae && entityIdOf(ae, tree);
  const cstn = device && (localStem(device, home) ?? device);
  return fieldsOf(creatable(core, type), ({ create }) => create !== 'refused', { cstn });
}

/** `shown` is the resource as it was retrieved. Links are given as paths. */
export function updateForm(
  { tree, typeRegistry }: ConsoleDependencies,
  resource: Resource,
  shown: Fields,
): FormField[] {
  if (isInstance(resource)) throw new UsageError('a reading cannot be changed');
  const definition = typeRegistry.of(resource);
  const pathOf = (link: string): string => {
    const target = tree.byId(link);
    return target ? tree.pathOf(target) : link;
  };
  const values = Object.entries(shown).map(([name, value]) => {
    const isLinks = Array.isArray(value) && attributeOf(definition, name)?.linksTo !== undefined;
    return [name, isLinks ? asStrings(value).map(pathOf) : value] as const;
  });
  return fieldsOf(definition, ({ updatable }) => updatable, Object.fromEntries(values));
}

/** The content of a request, from what was typed. An empty field removes its attribute. */
export function contentOf(
  definition: ResourceTypeDefinition,
  entered: Readonly<Record<string, string>>,
): Fields {
  const attributes = Object.entries(entered).map(([name, text]) => {
    const attribute = attributeOf(definition, name);
    if (!attribute || NOT_IN_FORMS.has(name)) throw new UsageError(`this form has no field ${quote(name)}`);
    return [name, text === '' ? null : valueOf(text, attribute)] as const;
  });
  return { [definition.shortName]: Object.fromEntries(attributes) };
}

function attributeOf({ attributes }: ResourceTypeDefinition, name: string): Attribute | undefined {
  return getOwn(attributes, name);
}

function fieldsOf(
  definition: ResourceTypeDefinition,
  isWritable: (attribute: Attribute) => boolean,
  values: Fields,
): FormField[] {
  return Object.entries(definition.attributes)
    .filter(([name, attribute]) => isWritable(attribute) && !NOT_IN_FORMS.has(name))
    .map(([name, attribute]) => ({
      name,
      expected: attribute.check.expected,
      required: attribute.create === 'required',
      value: textOf(values[name], attribute),
    }))
    .filter(({ value }) => value.length <= MAX_TEXT);
}

/** The first reading of the text that the attribute accepts: JSON, plain text, or a list with commas. */
function valueOf(text: string, { check }: Attribute): Value {
  const json = parsePlainJson(text);
  const words = text
    .split(',')
    .map((word) => word.trim())
    .filter((word) => word !== '');
  const readings: Value[] = [...(isValue(json) && json !== null ? [json] : []), text, words];
  return readings.find((value) => check.accepts(value)) ?? readings[0] ?? text;
}

/** The plainest text that `valueOf` reads as the same value. */
function textOf(value: Value | undefined, attribute: Attribute): string {
  if (value === undefined) return '';
  const json = encodeJson(value).toString();
  const plain = typeof value === 'string' ? value : asStrings(value).join(', ');
  return plain !== '' && encodeJson(valueOf(plain, attribute)).toString() === json ? plain : json;
}
