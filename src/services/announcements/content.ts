// The attributes of an announced resource.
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

/** The names of the attributes that the resource has and announces. */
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
  formatId: IdFormatter,
): Fields {
  // The container's `et` is not applied to an instance: it may yet be extended, and deletes the instance anyway.
  const container = isInstance(resource) ? core.tree.parentOf(resource) : undefined;
  const content: Fields = {
    et: formatTimestamp(Math.min(resource.expires, container ? ageLimitOf(resource, container) : Infinity)),
  };
  for (const name of namesAnnounced(resource, kind))
    content[name] = translate(core, resource, name, formatId);
  return content;
}

/** Identifiers are written so that they mean the same at the IN-CSE (TS-0001 clause 9.6.26.1). */
function translate(
  core: Pick<Core, 'home' | 'authorizer'>,
  resource: Resource,
  name: string,
  formatId: IdFormatter,
): Value | undefined {
  const { home } = core;
  const value = resource.attributes[name];
  const address = (text: string): string => {
    const read = text.includes('://') ? undefined : readAddress(text, home);
    return read ? formatId(absoluteAddress(read)) : text;
  };
  switch (name) {
    case 'aei':
      return formatId(absoluteId(resource.id, home) ?? resource.id);
    case 'nl':
      return typeof value === 'string' ? address(value) : value;
    case 'adri':
    case 'apri':
    case 'airi':
      return asStrings(value).map(address);
    case 'pv': {
      const rules = rulesIn(value).map((rule) => ({ ...rule, acor: originatorsOf(rule, home, formatId) }));
      return { acr: rules.filter(({ acor }) => acor.length > 0) };
    }
    // Some CSEs apply `pvs` to the announced policy itself.
    case 'pvs':
      return { acr: readerRules(core, resource, formatId) };
    default:
      return value;
  }
}
