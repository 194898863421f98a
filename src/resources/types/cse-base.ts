import { MEDIA_TYPES } from '../../protocol/codecs/index.js';
import { RELEASES } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { formatTimestamp, NEVER } from '../../protocol/time.js';
import { type CseIdentity, ownId } from '../../protocol/identifiers.js';
import { Corruption } from '../../store/corruption.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import { BASE_SERIAL, NO_PARENT } from '../../store/resource.js';
import { readOnly, linksTo } from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

export interface BaseFacts {
  readonly role: 'in' | 'mn';
  now(): number;
  types(): number[];
  pointsOfAccess(): string[];
}

export function cseBase(facts: BaseFacts): ResourceTypeDefinition {
  const described = ['rn', 'ty', 'ri', 'pi', 'ct', 'lt', 'cst', 'csi', 'srt', 'poa', 'csz', 'srv', 'ctm'];
  return {
    type: ResourceType.cseBase,
    name: 'CSEBase',
    shortName: 'm2m:cb',
    prefix: 'cb',
    parents: [],
    attributes: {
      ...Object.fromEntries(described.map((name) => [name, readOnly])),
      // The standard has no Update of the CSEBase, but the operator needs a way to govern it.
      acpi: linksTo(ResourceType.accessControlPolicy),
      daci: linksTo(ResourceType.dynamicAuthorizationConsultation),
    },
    addComputedAttributes(shown, _base, tree) {
      shown.cst = facts.role === 'in' ? 1 : 2;
      shown.csi = tree.home.id;
      shown.srt = facts.types();
      shown.poa = facts.pointsOfAccess();
      shown.csz = MEDIA_TYPES.toReversed();
      shown.srv = [...RELEASES];
      shown.ctm = formatTimestamp(facts.now());
    },
  };
}

export function hasBase(records: ResourceTables, home: CseIdentity): boolean {
  return records.resources.get(BASE_SERIAL)?.name === home.name;
}

/** Creates the CSEBase in a new store, or gives it the name that the settings now have. */
export function establishBase(records: ResourceTables, home: CseIdentity, now: number): void {
  const before = records.resources.get(BASE_SERIAL);
  if (!before && records.counters.get('serial') !== undefined) throw new Corruption('it has no CSEBase');
  const base = before ?? {
    serial: records.nextSerial(),
    position: 0,
    parent: NO_PARENT,
    id: home.id.slice(1),
    type: ResourceType.cseBase,
    created: now,
    expires: NEVER,
    stateTag: 0,
    revision: 0,
    creator: ownId(home),
    attributes: {},
  };
  records.save({ ...base, name: home.name, modified: now }, before);
}
