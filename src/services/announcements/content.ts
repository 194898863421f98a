// The attributes that a copy gets.
import { rulesIn } from '../../authorization/rule-translation.js';
import type { Core } from '../../cse/core.js';
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { formatTimestamp, NEVER } from '../../protocol/time.js';
import { maskPasswords, showLinksAsWritten } from '../../resources/concealed-values.js';
import type { ResourceTypeDefinition } from '../../resources/resource-type.js';
import type { Cursors } from '../../store/backlog/cursors.js';
import type { Resource } from '../../store/resource.js';
import { asStrings, type Fields, type Value } from '../../util/value.js';
import { type IdFormatter, originatorsOf, readerRules } from './announced-policy.js';

/** They go only if `aa` names them, since a gateway keeps fewer readings than its IN-CSE should. */
const BOUNDS = ['mni', 'mbs', 'mia'];
/** The others follow from a group's members, and some CSEs refuse a copy that has them. */
const ONLY_IF_NAMED = [...BOUNDS, 'cnm', 'mtv'];
const LABELLED_GAPS = 8;

/** Those that are to be announced, as they are stored. With `isWhole`, nearly all count as named in `aa`. */
export function announcedAttributesOf(
  { attributes, notes }: Resource,
  { announce }: ResourceTypeDefinition,
  isWhole = notes?.replicated === true,
): Fields {
  const chosen = asStrings(attributes.aa);
  const announced: Fields = {};
  for (const name in attributes) {
    const isChosen = chosen.includes(name) || (isWhole && !ONLY_IF_NAMED.includes(name));
    if (announce?.always.includes(name) || (isChosen && announce?.optional.includes(name)))
      announced[name] = attributes[name];
  }
  return announced;
}

export function contentOf(
  core: Pick<Core, 'home' | 'authorizer' | 'tree' | 'typeRegistry'>,
  resource: Resource,
  formatId: IdFormatter,
): Fields {
  const content: Fields = { et: formatTimestamp(resource.expires) };
  const definition = core.typeRegistry.of(resource);
  const attributes = announcedAttributesOf(resource, definition);
  showLinksAsWritten(attributes, resource, core.tree);
  maskPasswords(attributes, definition.urlAttributes ?? []);
  for (const name in attributes)
    content[name] = translate(core, resource, [name, attributes[name]], formatId);
  return content;
}

/** Its `et` is only the instance's own. The holder's `mia` binds the copy only if that is announced too. */
export function contentOfReading(
  { typeRegistry }: Pick<Core, 'typeRegistry'>,
  instance: Resource,
  isWhole: boolean,
): Fields {
  const content = announcedAttributesOf(instance, typeRegistry.of(instance), isWhole);
  if (instance.expires < NEVER) content.et = formatTimestamp(instance.expires);
  return content;
}

/**
 * From when on the readings that an IN-CSE has lost are a gap, given the time of the last that it has. Undefined
 * if the copy has its original's bounds, and so would not hold them any more.
 */
export function lostSince(holder: Resource, lastTime: number | undefined): number | undefined {
  const { attributes } = holder;
  const isBounded = asStrings(attributes.aa).some(
    (name) => BOUNDS.includes(name) && attributes[name] !== undefined,
  );
  return isBounded ? undefined : (lastTime ?? holder.created);
}

/** The latest gaps of a holder, for a CSE that has no other place for them. */
export function gapLabelsOf(cursors: Cursors, { id }: Resource): string[] {
  return [...cursors.gaps.ofHolder(cursors.consumer, id)]
    .slice(-LABELLED_GAPS)
    .map(({ from, to, count }) => `postern:gap:${formatTimestamp(from)}/${formatTimestamp(to)}:${count}`);
}

/** Identifiers are written so that they mean the same at the IN-CSE (TS-0001 clause 9.6.26.1). */
function translate(
  core: Pick<Core, 'home' | 'authorizer' | 'tree'>,
  resource: Resource,
  [name, value]: [string, Value | undefined],
  formatId: IdFormatter,
): Value | undefined {
  const { home } = core;
  const address = (text: string): string => {
    const read = text.includes('://') ? undefined : readAddress(text, home);
    return read ? formatId(absoluteAddress(read)) : text;
  };
  switch (name) {
    case 'aei':
      return formatId(absoluteId(resource.id, home) ?? resource.id);
    case 'nl':
    case 'hcl':
      return typeof value === 'string' ? address(value) : value;
    case 'mid':
    case 'hael':
    case 'hsl':
    case 'adri':
    case 'apri':
    case 'airi':
      return asStrings(value).map(address);
    case 'pv': {
      const rules = rulesIn(value).map((rule) => ({ ...rule, acor: originatorsOf(rule, home, formatId) }));
      return { acr: rules.filter(({ acor }) => acor.length > 0) };
    }
    // Some CSEs govern the copy by these.
    case 'pvs':
      return { acr: readerRules(core, resource, formatId) };
    default:
      return value;
  }
}
