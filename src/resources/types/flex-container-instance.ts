// <flexContainerInstance>, from Release 4: a flexContainer's values after one change. Only the gateway makes one.
import { badRequest } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Tree } from '../../store/tree.js';
import { RequestError } from '../../util/request-error.js';
import { flag, positive } from '../../util/validate.js';
import { asNumber, type Fields } from '../../util/value.js';
import { type AttributeTable, optional, readOnly, universalAttributes } from '../attributes.js';
import type { Draft, ResourceTypeDefinition, TypeExtension } from '../resource-type.js';
import type { ResourceTypeRegistry } from '../type-registry.js';

const BOUNDS = ['mni', 'mbs', 'mia'];

/** What a flexContainer has for keeping instances. */
export const historyAttributes: AttributeTable = {
  fcied: optional(flag),
  ...Object.fromEntries(BOUNDS.map((name) => [name, optional(positive)])),
  cni: readOnly,
  cbs: readOnly,
};

export const flexContainerInstance: ResourceTypeDefinition = {
  type: ResourceType.flexContainerInstance,
  name: 'flexContainerInstance',
  shortName: 'm2m:fci',
  prefix: 'fci',
  parents: [ResourceType.flexContainer],
  attributes: { ...universalAttributes, st: readOnly, cs: readOnly, org: readOnly, loc: readOnly },
  variantFor() {
    throw new RequestError(
      Status.operationNotAllowed,
      'update the <flexContainer>, and the gateway adds the instance',
    );
  },
};

/** An instance has the root of its flexContainer, and keeps what it recorded whatever the definition now says. */
export function flexContainerInstanceHooks(typeRegistry: ResourceTypeRegistry, tree: Tree): TypeExtension {
  const variants = new WeakMap<ResourceTypeDefinition, ResourceTypeDefinition>();
  const withRecorded = (
    definition: ResourceTypeDefinition,
    names: readonly string[],
  ): ResourceTypeDefinition => ({
    ...definition,
    attributes: { ...Object.fromEntries(names.map((name) => [name, readOnly])), ...definition.attributes },
  });
  return {
    type: ResourceType.flexContainerInstance,
    variantOf(instance) {
      const holder = tree.parentOf(instance);
      const owner = holder ? typeRegistry.of(holder) : flexContainerInstance;
      const variant =
        variants.get(owner) ??
        withRecorded({ ...flexContainerInstance, shortName: owner.shortName }, owner.customAttributes ?? []);
      variants.set(owner, variant);
      const lost = Object.keys(instance.attributes).filter((name) => !(name in variant.attributes));
      return lost.length > 0 ? withRecorded(variant, lost) : variant;
    },
  };
}

export function settleHistory({ current, given, attributes, tree }: Draft): void {
  if (attributes.fcied === undefined) {
    const bound = BOUNDS.find((name) => (given[name] ?? undefined) !== undefined);
    if (bound) throw badRequest(`${bound} needs fcied, which turns instances on`);
    for (const name of BOUNDS) delete attributes[name];
    return;
  }
  if ((asNumber(given.mbs) ?? Infinity) < (asNumber(attributes.cs) ?? 0))
    throw badRequest('mbs must be at least cs, the size of one instance');
  if (
    current &&
    current.attributes.fcied === undefined &&
    (tree.child(current, 'la') ?? tree.child(current, 'ol'))
  )
    throw new RequestError(
      Status.conflict,
      'instances need the names la and ol, and a child has one of them',
    );
}

/** The attributes of the instance that this change adds, if it adds one. */
export function versionOf(
  { current, given, attributes, author }: Draft,
  custom: readonly string[],
): Fields | undefined {
  if (attributes.fcied === undefined) return undefined;
  const recorded = [...custom, 'lbl', 'loc'];
  if (current?.attributes.fcied !== undefined && recorded.every((name) => given[name] === undefined))
    return undefined;
  const values = Object.entries(attributes).filter(([name]) => name === 'cs' || recorded.includes(name));
  return { org: author.from, ...Object.fromEntries(values) };
}
