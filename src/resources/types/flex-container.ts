import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { type Fields, own, quote, textOf } from '../../protocol/value.js';
import type { Resource } from '../../store/resource.js';
import {
  announceable,
  type AttributeTable,
  creator,
  generated,
  governed,
  nodeLink,
  optional,
  required,
  universal,
  writeOnce,
} from '../attributes.js';
import { anything, oneOf, uri } from '../checks.js';
import type { Definition, Draft } from '../definition.js';
import { sizeOfContent } from './content-instance.js';

export interface Specialization {
  /** The root of its representation: `cod:tempe`. */
  readonly name: string;
  /** Its container definition, `cnd`. */
  readonly definition: string;
  readonly attributes: AttributeTable;
}

const general: Definition = {
  type: ResourceType.flexContainer,
  name: 'flexContainer',
  root: 'm2m:fcnt',
  prefix: 'fcnt',
  parents: [
    ResourceType.cseBase,
    ResourceType.ae,
    ResourceType.remoteCse,
    ResourceType.container,
    ResourceType.flexContainer,
  ],
  attributes: {
    ...universal,
    ...governed,
    ...announceable,
    st: generated,
    cr: creator,
    cnd: writeOnce(required(uri)),
    or: optional(uri),
    cs: generated,
    nl: nodeLink,
  },
};

/** False for the names that every flexContainer has. */
export function isCustom(name: string): boolean {
  return own(general.attributes, name) === undefined;
}

export function flexContainer(specializations: readonly Specialization[]): Definition {
  const variants = specializations.map(specialize);
  const byRoot = new Map(variants.map((variant) => [variant.root, variant]));
  const byDefinition = new Map<unknown, Definition>(variants.map((each) => [each.specialization, each]));
  return {
    ...general,
    variantFor(root, { cnd }) {
      const variant = byDefinition.get(cnd) ?? byRoot.get(root);
      if (variant) return variant;
      if (typeof cnd !== 'string') throw badRequest('<flexContainer> needs cnd, as text');
      throw notLoaded(cnd);
    },
    variantOf(resource) {
      const variant = byDefinition.get(resource.specialization);
      return variant && variant.root === resource.notes?.root ? variant : orphan(resource);
    },
  };
}

function specialize({ name, definition, attributes }: Specialization): Definition {
  return {
    ...general,
    name,
    root: name,
    specialization: definition,
    attributes: { ...general.attributes, cnd: writeOnce(required(oneOf(definition))), ...attributes },
    settle({ attributes: stored, notes }: Draft) {
      notes.root = name;
      stored.cs = customNames(stored).reduce((sum, each) => sum + sizeOfContent(stored[each] ?? ''), 0);
    },
  };
}

/** For a resource whose file is gone: it can be read, governed and deleted, but nothing can check new values. */
function orphan({ specialization, notes, attributes }: Resource): Definition {
  const custom = customNames(attributes).map((name) => [name, optional(anything)] as const);
  return {
    ...general,
    root: textOf(notes?.root) ?? general.root,
    specialization,
    attributes: { ...general.attributes, ...Object.fromEntries(custom) },
    settle({ given }) {
      if (customNames(given).length > 0) throw notLoaded(specialization);
    },
  };
}

function customNames(attributes: Readonly<Fields>): string[] {
  return Object.keys(attributes).filter(isCustom);
}

function notLoaded(definition: unknown): RequestError {
  const cause = `this CSE has no specialization file for ${quote(definition)}`;
  return new RequestError(Status.specializationNotFound, cause);
}
