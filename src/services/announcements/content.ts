// The attributes that a copy gets.
import { rulesIn } from '../../authorization/rule-translation.js';
import type { Core } from '../../cse/core.js';
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { formatTimestamp } from '../../protocol/time.js';
import type { AnnouncedAttributes } from '../../resources/resource-type.js';
import { ageLimitOf } from '../../store/instances.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { asStrings, type Fields, type Value } from '../../util/value.js';
import { type IdFormatter, originatorsOf, readerRules } from './announced-policy.js';

/** Those that the resource has, and that are to be announced. */
export function namesAnnounced(
  { attributes }: Resource,
  { always, optional }: AnnouncedAttributes,
): string[] {
  const chosen = asStrings(attributes.aa);
  const names = [...always, ...optional.filter((name) => chosen.includes(name))];
  return names.filter((name) => attributes[name] !== undefined);
}

export function contentOf(
  core: Pick<Core, 'home' | 'authorizer' | 'tree'>,
  resource: Resource,
  kind: AnnouncedAttributes,
  spell: IdFormatter,
): Fields {
  // An instance's copy ends with its container's copy, whose lifetime may yet be extended.
  const holder = isInstance(resource) ? core.tree.parentOf(resource) : undefined;
  const content: Fields = {
    et: formatTimestamp(Math.min(resource.expires, holder ? ageLimitOf(resource, holder) : Infinity)),
  };
  for (const name of namesAnnounced(resource, kind)) content[name] = translate(core, resource, name, spell);
  return content;
}

/** Identifiers are written so that they mean the same at the IN-CSE (TS-0001 clause 9.6.26.1). */
function translate(
  core: Pick<Core, 'home' | 'authorizer'>,
  resource: Resource,
  name: string,
  spell: IdFormatter,
): Value | undefined {
  const { home } = core;
  const value = resource.attributes[name];
  const address = (text: string): string => {
    const read = text.includes('://') ? undefined : readAddress(text, home);
    return read ? spell(absoluteAddress(read)) : text;
  };
  switch (name) {
    case 'aei':
      return spell(absoluteId(resource.id, home) ?? resource.id);
    case 'nl':
      return typeof value === 'string' ? address(value) : value;
    case 'adri':
    case 'apri':
    case 'airi':
      return asStrings(value).map(address);
    case 'pv': {
      const rules = rulesIn(value).map((rule) => ({ ...rule, acor: originatorsOf(rule, home, spell) }));
      return { acr: rules.filter(({ acor }) => acor.length > 0) };
    }
    // Some CSEs govern the copy by these.
    case 'pvs':
      return { acr: readerRules(core, resource, spell) };
    default:
      return value;
  }
}
