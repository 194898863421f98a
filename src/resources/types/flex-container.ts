import { uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Resource } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { anything, oneOf } from '../../util/validate.js';
import { type Fields, getOwn, quote } from '../../util/value.js';
import {
  accessControlAttributes,
  announceable,
  type AttributeTable,
  creator,
  nodeLink,
  optional,
  readOnly,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import type { AnnouncedAttributes, Draft, ResourceTypeDefinition, TypeExtension } from '../resource-type.js';
import { sizeOfContent } from './content-instance.js';

export interface Specialization {
  /** The root of its representation: `cod:tempe`. */
  readonly name: string;
  /** Its container definition, `cnd`. */
  readonly definition: string;
  readonly attributes: AttributeTable;
}

export const flexContainer: ResourceTypeDefinition = {
  type: ResourceType.flexContainer,
  name: 'flexContainer',
  shortName: 'm2m:fcnt',
  prefix: 'fcnt',
  parents: [
    ResourceType.cseBase,
    ResourceType.ae,
    ResourceType.remoteCse,
    ResourceType.container,
    ResourceType.flexContainer,
  ],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...announceable,
    st: readOnly,
    cr: creator,
    cnd: writeOnce(required(uri)),
    or: optional(uri),
    cs: readOnly,
    nl: nodeLink,
  },
  announce: announcing([]),
};

/** False for the names that every flexContainer has. */
export function isCustom(name: string): boolean {
  return getOwn(flexContainer.attributes, name) === undefined;
}

export function flexContainerHooks(specializations: readonly Specialization[]): TypeExtension {
  const variants = specializations.map(specialize);
  const byRoot = new Map(variants.map((variant) => [variant.shortName, variant]));
  const byDefinition = new Map<unknown, ResourceTypeDefinition>(
    variants.map((each) => [each.specialization, each]),
  );
  return {
    type: ResourceType.flexContainer,
    variants,
    variantFor(root, { cnd }) {
      const variant = byDefinition.get(cnd) ?? byRoot.get(root);
      if (variant) return variant;
      if (typeof cnd !== 'string') throw badRequest('<flexContainer> needs cnd, as text');
      throw notLoaded(cnd);
    },
    variantOf(resource) {
      const variant = byDefinition.get(resource.specialization);
      return variant && variant.shortName === resource.notes?.root ? variant : orphan(resource);
    },
  };
}

function specialize({ name, definition, attributes }: Specialization): ResourceTypeDefinition {
  return {
    ...flexContainer,
    name,
    shortName: name,
    specialization: definition,
    attributes: { ...flexContainer.attributes, cnd: writeOnce(required(oneOf(definition))), ...attributes },
    announce: announcing(Object.keys(attributes)),
    beforeSave({ attributes: stored, notes }: Draft) {
      notes.root = name;
      stored.cs = customNames(stored).reduce((sum, each) => sum + sizeOfContent(stored[each] ?? ''), 0);
    },
  };
}

/** For a resource whose file is gone: it can be read, governed and deleted, but nothing can check new values. */
function orphan({ specialization, notes, attributes }: Resource): ResourceTypeDefinition {
  const custom = customNames(attributes).map((name) => [name, optional(anything)] as const);
  return {
    ...flexContainer,
    shortName: notes?.root ?? flexContainer.shortName,
    specialization,
    attributes: { ...flexContainer.attributes, ...Object.fromEntries(custom) },
    announce: announcing(customNames(attributes)),
    beforeSave({ given }) {
      if (customNames(given).length > 0) throw notLoaded(specialization);
    },
  };
}

function announcing(custom: readonly string[]): AnnouncedAttributes {
  return { always: ['lbl', 'cnd'], optional: ['or', 'nl', ...custom] };
}

function customNames(attributes: Readonly<Fields>): string[] {
  return Object.keys(attributes).filter(isCustom);
}

function notLoaded(definition: unknown): RequestError {
  const cause = `this CSE has no specialization file for ${quote(definition)}`;
  return new RequestError(Status.specializationNotFound, cause);
}
