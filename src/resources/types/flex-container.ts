import { uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Resource } from '../../store/resource.js';
import { onDemand } from '../../util/lazy-imports.js';
import { RequestError } from '../../util/request-error.js';
import { anything } from '../../util/validate.js';
import { getOwn, quote } from '../../util/value.js';
import {
  accessControlAttributes,
  announceable,
  creator,
  nodeLink,
  optional,
  readOnly,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import { builtInSpecializations, type Specialization } from '../catalog/module-classes.js';
import { geoCoordinates } from '../location.js';
import type { ResourceTypeDefinition, TypeExtension } from '../resource-type.js';
import { addInstanceStats } from './container.js';
import { sizeOfContent } from './content-instance.js';
import { historyAttributes, settleHistory, versionOf } from './flex-container-instance.js';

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
  announce: { always: ['lbl', 'cnd'], optional: ['or', 'nl'] },
};

/** False for the names that every flexContainer has. */
export function isCustom(name: string): boolean {
  return getOwn(flexContainer.attributes, name) === undefined;
}

/** An operator's specialization replaces a built-in one of its name or definition. */
export function flexContainerHooks(own: readonly Specialization[]): TypeExtension {
  const variants = onDemand(() => {
    const isReplaced = ({ name, definition }: Specialization): boolean =>
      own.some((each) => each.name === name || each.definition === definition);
    const all = [...own, ...builtInSpecializations().filter((each) => !isReplaced(each))];
    return new Map<unknown, Variant>(all.map((each) => [each.definition, specialize(each)]));
  });
  const variantOf = (resource: Resource): Variant => {
    const variant = variants().get(resource.specialization);
    return variant && variant.plain.shortName === resource.notes?.root ? variant : orphan(resource);
  };
  return {
    type: ResourceType.flexContainer,
    variants: { [Symbol.iterator]: () => [...variants().values()].map(({ plain }) => plain).values() },
    variantFor(root, { cnd }) {
      if (typeof cnd !== 'string') throw badRequest('<flexContainer> needs cnd, as text');
      const variant = variants().get(cnd);
      if (variant) return variant.plain;
      // It is refused in the write, so that an originator without the privilege hears of that first.
      const refuse = (): never => {
        throw notLoaded(cnd);
      };
      return {
        ...flexContainer,
        shortName: root,
        specialization: cnd,
        otherAttributes: optional(anything),
        beforeSave: refuse,
      };
    },
    variantOf: (resource) =>
      variantOf(resource)[resource.attributes.fcied === undefined ? 'plain' : 'withInstances'],
  };
}

/** One specialization. Only while `fcied` is set does a resource of it have `la` and `ol`. */
type Variant = Record<'plain' | 'withInstances', ResourceTypeDefinition>;

function specialize({ name, definition, attributes }: Specialization): Variant {
  const custom = Object.keys(attributes);
  // A specialization may use these names for its own attributes, and then it keeps no instances.
  const keepsInstances = !custom.some((each) => each in historyAttributes || each === 'mbis');
  const plain: ResourceTypeDefinition = {
    ...flexContainer,
    name,
    shortName: name,
    specialization: definition,
    customAttributes: custom,
    attributes: {
      ...flexContainer.attributes,
      ...(keepsInstances && historyAttributes),
      loc: optional(geoCoordinates),
      ...attributes,
    },
    announce: { always: ['lbl', 'cnd'], optional: ['or', 'nl', ...custom] },
    beforeSave(draft) {
      const { attributes: stored, notes } = draft;
      notes.root = name;
      stored.cs = custom.reduce((sum, each) => sum + sizeOfContent(stored[each] ?? ''), 0);
      if (keepsInstances) settleHistory(draft);
    },
    versionOf: (draft) => (keepsInstances ? versionOf(draft, custom) : undefined),
  };
  const holding = {
    instanceType: ResourceType.flexContainerInstance,
    addComputedAttributes: addInstanceStats,
  };
  return {
    plain,
    withInstances: keepsInstances ? { ...plain, ...holding } : plain,
  };
}

/** For a resource whose file is gone: it can be read, governed and deleted, but nothing can check new values. */
function orphan({ specialization, notes, attributes }: Resource): Variant {
  const hasInstances = typeof attributes.fcied === 'boolean';
  const custom = Object.keys(attributes).filter(
    (name) => isCustom(name) && !(hasInstances && name in historyAttributes),
  );
  const variant = specialize({
    name: notes?.root ?? flexContainer.shortName,
    definition: String(specialization),
    attributes: Object.fromEntries(custom.map((name) => [name, optional(anything)])),
  });
  const frozen = (definition: ResourceTypeDefinition): ResourceTypeDefinition => ({
    ...definition,
    beforeSave(draft) {
      if (custom.some((name) => draft.given[name] !== undefined)) throw notLoaded(specialization);
      definition.beforeSave?.(draft);
    },
  });
  return { plain: frozen(variant.plain), withInstances: frozen(variant.withInstances) };
}

function notLoaded(definition: unknown): RequestError {
  const cause = `this CSE has no specialization for ${quote(definition)}`;
  return new RequestError(Status.specializationNotFound, cause);
}
