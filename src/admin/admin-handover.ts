// What the admin made belongs to whoever is the admin. So when `admin.originator` changes, it passes to the new ID.
import { rulesIn } from '../authorization/rule-translation.js';
import type { Core } from '../cse/core.js';
import { absoluteId } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import { RULE_LISTS } from '../resources/compiled-policies.js';
import type { ChangeListener } from '../resources/resource-writer.js';
import type { Resource } from '../store/resource.js';
import { asString, asStrings, type Fields } from '../util/value.js';

/**
 * Call inside a write. Returns how many resources changed. They are saved directly, so that their times and spent
 * limits stay and no subscriber is told. `byCreator` are the listeners whose tables have the creator in their keys.
 */
export function handOver(
  { records, settings, home, writer }: Pick<Core, 'records' | 'settings' | 'home' | 'writer'>,
  former: string,
  byCreator: readonly ChangeListener[],
): number {
  const { originator } = settings.admin;
  const admin = absoluteId(originator, home) ?? originator;
  const isFormer = (id: string | undefined): boolean => absoluteId(id ?? '', home) === former;
  let count = 0;
  for (const { value: before } of records.resources.uncached.entries()) {
    const attributes = renamedIn(before, isFormer, originator);
    const passes = before.creator === former && before.type !== ResourceType.ae;
    if (!passes && Object.keys(attributes).length === 0) continue;
    const resource = {
      ...before,
      creator: passes ? admin : before.creator,
      attributes: { ...before.attributes, ...attributes },
      revision: Math.random(),
    };
    records.save(resource, before);
    for (const listener of byCreator) {
      listener.onChange({ kind: 'purged', resource: before });
      listener.onChange({ kind: 'created', resource, author: writer.gateway });
    }
    count++;
  }
  return count;
}

/** The attributes that gave the former ID access, as they are with the new one. `policy apply` writes such rules. */
function renamedIn(
  { type, attributes }: Resource,
  isFormer: (id: string | undefined) => boolean,
  admin: string,
): Fields {
  const renamed: Fields = isFormer(asString(attributes.cstn)) ? { cstn: admin } : {};
  if (type !== ResourceType.accessControlPolicy) return renamed;
  for (const list of RULE_LISTS) {
    const rules = rulesIn(attributes[list]);
    if (!rules.some(({ acor }) => asStrings(acor).some(isFormer))) continue;
    const acr = rules.map((rule) => ({
      ...rule,
      acor: asStrings(rule.acor).map((id) => (isFormer(id) ? admin : id)),
    }));
    renamed[list] = { acr };
  }
  return renamed;
}
