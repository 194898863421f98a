// Where an announced resource lies at the IN-CSE.
import type { Resource } from '../../store/resource.js';

export const CSE_BASE_ANNC_SUFFIX = '_Annc';

/** The name of a CSE's `<CSEBaseAnnc>`. */
export function cseBaseAnncName(cseId: string): string {
  return lastPartOf(cseId) + CSE_BASE_ANNC_SUFFIX;
}

/**
 * The announced resource's path below the `<CSEBaseAnnc>`, if it has one. Not for instances. Names are the originals'
 * IDs, so the address is known while offline and a repeated Create makes no duplicate.
 */
export function announcedPathOf(resource: Pick<Resource, 'notes'> | undefined): string | undefined {
  return resource?.notes?.announced;
}

/** Undefined for a path directly below the `<CSEBaseAnnc>`. */
export function parentPathOf(path: string): string | undefined {
  const slash = path.lastIndexOf('/');
  return slash < 0 ? undefined : path.slice(0, slash);
}

/** What follows the last slash. In the path of a copy, that is the ID of its original. */
export function lastPartOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}
