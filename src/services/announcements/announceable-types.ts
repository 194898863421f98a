// What is announced of each type (TS-0001 clauses 9.6.2 to 9.6.7), and where its copy is.
import { ANNOUNCED, ResourceType } from '../../protocol/resource-types.js';
import { asString } from '../../protocol/value.js';
import type { Resource } from '../../store/resource.js';

export interface AnnounceableType {
  /** The root of the copy's representation. */
  readonly root: string;
  /** Announced whenever the original has them. */
  readonly always: readonly string[];
  /** Announced if `aa` names them. */
  readonly optional: readonly string[];
}

export const KINDS: ReadonlyMap<number, AnnounceableType> = new Map([
  [
    ResourceType.accessControlPolicy,
    { root: 'm2m:acpA', always: ['lbl', 'pv', 'pvs', 'adri', 'apri', 'airi'], optional: [] },
  ],
  [
    ResourceType.ae,
    {
      root: 'm2m:aeA',
      always: ['lbl', 'srv', 'esi'],
      optional: [
        'apn',
        'api',
        'aei',
        'poa',
        'regs',
        'trps',
        'or',
        'rr',
        'nl',
        'csz',
        'ape',
        'tren',
        'scp',
        'loc',
      ],
    },
  ],
  // The standard leaves disr to `aa`, but without it a copy would show what the original hides.
  [
    ResourceType.container,
    { root: 'm2m:cntA', always: ['lbl', 'disr'], optional: ['mni', 'mbs', 'mia', 'or'] },
  ],
  [
    ResourceType.contentInstance,
    { root: 'm2m:cinA', always: ['lbl'], optional: ['cnf', 'conr', 'or', 'con'] },
  ],
]);

export const BASE_COPY = ResourceType.cseBase + ANNOUNCED;
export const BASE_COPY_SUFFIX = '_Annc';

/** The name of a CSE's `<CSEBaseAnnc>`. */
export function baseCopyName(cseId: string): string {
  return cseId.slice(cseId.lastIndexOf('/') + 1) + BASE_COPY_SUFFIX;
}

/**
 * Where the copy is below the `<CSEBaseAnnc>`, if there is one. Copies are named by the IDs of their originals,
 * so the address is known while offline, and a repeated Create makes no second one. Not for instances.
 */
export function announcedPathOf(resource: Pick<Resource, 'notes'> | undefined): string | undefined {
  return asString(resource?.notes?.announced);
}

/** Undefined for a copy directly below the `<CSEBaseAnnc>`. */
export function parentPathOf(path: string): string | undefined {
  const slash = path.lastIndexOf('/');
  return slash < 0 ? undefined : path.slice(0, slash);
}
