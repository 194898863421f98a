import { MEDIA_TYPES } from '../../protocol/codecs/index.js';
import { type CseIdentity, ownId } from '../../protocol/identifiers.js';
import { RELEASES } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { formatTimestamp, NEVER } from '../../protocol/time.js';
import { Corruption } from '../../store/corruption.js';
import type { Clock } from '../../store/guarded-clock.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import { BASE_SERIAL, NO_PARENT } from '../../store/resource.js';
import { linksTo, nodeLink, readOnly } from '../attributes.js';
import type { ResourceTypeDefinition, TypeExtension } from '../resource-type.js';
import type { ResourceTypeRegistry } from '../type-registry.js';

const GENERATED = [
  'rn',
  'ty',
  'ri',
  'pi',
  'ct',
  'lt',
  'cst',
  'csi',
  'srt',
  'poa',
  'csz',
  'srv',
  'ctm',
  'lbl',
  'esi',
];

export const cseBase: ResourceTypeDefinition = {
  type: ResourceType.cseBase,
  name: 'CSEBase',
  shortName: 'm2m:cb',
  prefix: 'cb',
  parents: [],
  attributes: {
    ...Object.fromEntries(GENERATED.map((name) => [name, readOnly])),
    // The standard has no Update of the CSEBase, but the operator needs a way to govern it.
    acpi: linksTo(ResourceType.accessControlPolicy),
    daci: linksTo(ResourceType.dynamicAuthorizationConsultation),
    nl: nodeLink,
  },
};

export function cseBaseHooks(
  { clock, typeRegistry }: { clock: Clock; typeRegistry: ResourceTypeRegistry },
  role: 'in' | 'mn',
  listening: () => readonly string[],
): TypeExtension {
  return {
    type: ResourceType.cseBase,
    addComputedAttributes(shown, _base, tree) {
      shown.cst = role === 'in' ? 1 : 2;
      shown.csi = tree.home.id;
      shown.srt = typeRegistry.types;
      shown.poa = [...listening()];
      shown.csz = MEDIA_TYPES.toReversed();
      shown.srv = [...RELEASES];
      shown.ctm = formatTimestamp(clock.now());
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
