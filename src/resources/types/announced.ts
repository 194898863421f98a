// The announced types, which an IN-CSE hosts (TS-0004 clause 7.4.26).
import { readAddress } from '../../protocol/address.js';
import { uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import { ANNOUNCED, isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { RequestError } from '../../util/request-error.js';
import { anything, listOf, text } from '../../util/validate.js';
import { asString, type Fields, quote } from '../../util/value.js';
import {
  accessControlAttributes,
  type Attribute,
  type AttributeTable,
  optional,
  readOnly,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import { registeredCse } from '../find-registration.js';
import type { Draft, ResourceTypeDefinition } from '../resource-type.js';
import { addInstanceStats } from './container.js';
import { measureContent } from './content-instance.js';

export const CSE_BASE_ANNC = ResourceType.cseBase + ANNOUNCED;

const common: AttributeTable = { ...universalAttributes, lnk: writeOnce(required(uri)) };

export const cseBaseAnnc: ResourceTypeDefinition = {
  type: CSE_BASE_ANNC,
  name: 'CSEBaseAnnc',
  shortName: 'm2m:cbA',
  prefix: 'cba',
  parents: [ResourceType.cseBase],
  attributes: {
    ...common,
    ...accessControlAttributes,
    srv: optional(listOf(text)),
    poa: optional(listOf(uri)),
    csi: optional(uri),
  },
  beforeSave: checkAnnouncer,
};

/** The root of the representation of a copy. */
export function announcedNameOf({ type, shortName }: ResourceTypeDefinition): string {
  return shortName + (type === ResourceType.flexContainer ? 'Annc' : 'A');
}

/** `originals` are all the types that can be announced. */
export function announcedTypeOf(
  original: ResourceTypeDefinition,
  originals: readonly ResourceTypeDefinition[],
): ResourceTypeDefinition {
  const general = definitionOf(original, originals);
  if (original.type === ResourceType.flexContainer) return withAnySpecialization(general);
  const [variantFor, variantOf] = [original.variantFor?.bind(original), original.variantOf?.bind(original)];
  if (!variantFor || !variantOf) return general;
  return {
    ...general,
    variantFor: (root, given) => definitionOf(variantFor(root.slice(0, -1), given), originals),
    variantOf: (resource) => definitionOf(variantOf(resource), originals),
  };
}

/** The gateway has checked the values, so an IN-CSE needs none of its specialization files. */
function withAnySpecialization(general: ResourceTypeDefinition): ResourceTypeDefinition {
  const otherAttributes = optional(anything);
  const variant = (root: string, attributes: Readonly<Fields>): ResourceTypeDefinition => ({
    ...general,
    shortName: root,
    specialization: asString(attributes.cnd),
    otherAttributes,
    attributes: {
      ...Object.fromEntries(Object.keys(attributes).map((name) => [name, otherAttributes])),
      ...general.attributes,
      cnd: writeOnce(required(uri)),
      at: readOnly,
    },
    beforeSave(draft) {
      checkAnnouncer(draft);
      draft.notes.root = root;
    },
  });
  return {
    ...general,
    variantFor: (root, given) =>
      variant(/^[\w.-]{1,64}:[\w.-]{1,64}Annc$/.test(root) ? root : general.shortName, given),
    variantOf: ({ notes, attributes }) => variant(notes?.root ?? general.shortName, attributes),
  };
}

function definitionOf(
  original: ResourceTypeDefinition,
  originals: readonly ResourceTypeDefinition[],
): ResourceTypeDefinition {
  const { always = [], optional: chosen = [] } = original.announce ?? {};
  const instance = isInstanceType(original.type);
  const inherited = [...always, ...chosen].flatMap((name): [string, Attribute][] => {
    const check = name === 'aei' ? uri : original.attributes[name]?.check;
    return check ? [[name, optional(check)]] : [];
  });
  const below = original.parents
    .filter((type) => originals.some((each) => each.type === type))
    .map((type) => type + ANNOUNCED);
  return {
    type: original.type + ANNOUNCED,
    name: `${original.name}Annc`,
    shortName: announcedNameOf(original),
    prefix: `${original.prefix}a`,
    specialization: original.specialization,
    parents: instance ? below : [...below, CSE_BASE_ANNC, ResourceType.remoteCse],
    attributes: {
      ...common,
      ...Object.fromEntries(inherited),
      // An announced policy gets acpi too: its pvs were written for another CSE, and its parent's may be wider.
      ...(instance ? { st: readOnly, cs: readOnly } : accessControlAttributes),
      ...(original.instanceType && { st: readOnly, cni: readOnly, cbs: readOnly }),
    },
    ...(original.instanceType && {
      instanceType: original.instanceType + ANNOUNCED,
      addComputedAttributes: addInstanceStats,
    }),
    beforeSave(draft) {
      checkAnnouncer(draft);
      if (instance) measureContent(draft);
    },
  };
}

/** Only the CSE that hosts the original may announce it, since readers trust an announced resource. */
function checkAnnouncer({ current, parent, attributes, author, tree }: Draft): void {
  if (current) return;
  const link = readAddress(asString(attributes.lnk) ?? '', tree.home);
  if (!link || link.local)
    throw badRequest(`lnk must be an address on another CSE, not ${quote(attributes.lnk)}`);
  const ownPlace = parent?.type === ResourceType.cseBase || parent?.creator === author.id;
  if (author.admin || (link.host === author.id && ownPlace && registeredCse(tree, link.host))) return;
  throw new RequestError(
    Status.noPrivilege,
    'only a registered CSE can announce, and only its own resources in its own place',
  );
}
