/** The CSE against which relative identifiers and addresses are read. */
export interface CseIdentity {
  /** `//example.org`, in lower case. */
  readonly spId: string;
  /** `/mn-1` */
  readonly id: string;
  /** The CSEBase's name. */
  readonly name: string;
}

export const MAX_ID_LENGTH = 255;

// Unreserved URI characters only (TS-0001 clause 7.2): `:` stands for `/` in an MQTT topic, `@` marks a role.
const STEM = /^[CS][\w.~-]*$/;
const QUALIFIED = /^(\/\/[A-Za-z0-9.-]+)?(\/[\w.~-]+(?:\/C[\w.~-]*)?)$/;

/**
 * The canonical form of an AE-ID or CSE-ID, used to compare them: `//example.org/mn-1/Cpump`,
 * `//example.org/Sapp`, `//example.org/mn-2`. Undefined for anything that is neither.
 */
export function absoluteId(id: string, home: CseIdentity): string | undefined {
  // Joined, since V8 keeps a concatenation as a tree of its parts, at three times the memory.
  if (STEM.test(id)) return unlessTooLong([id.startsWith('C') ? ownId(home) : home.spId, id].join('/'));
  const [, domain, rest] = QUALIFIED.exec(id) ?? [];
  return rest === undefined ? undefined : unlessTooLong((domain?.toLowerCase() ?? home.spId) + rest);
}

// The limit is on the absolute form, so that every form of an ID is valid or none is.
function unlessTooLong(absolute: string): string | undefined {
  return absolute.length <= MAX_ID_LENGTH ? absolute : undefined;
}

/** The ID of this CSE in absolute form. */
export function ownId(home: CseIdentity): string {
  return home.spId + home.id;
}

/** An absolute ID as other CSEs of this provider know it: `/mn-1/Cpump`. */
export function spRelativeId(absolute: string, home: CseIdentity): string {
  return absolute.startsWith(`${home.spId}/`) ? absolute.slice(home.spId.length) : absolute;
}

/** The stem under which an AE with this absolute ID would be registered here: `Cpump`, `Sapp`. */
export function localStem(absolute: string, home: CseIdentity): string | undefined {
  const relative = spRelativeId(absolute, home);
  if (relative.startsWith(`${home.id}/`)) return relative.slice(home.id.length + 1);
  return relative.startsWith('/S') && relative.lastIndexOf('/') === 0 ? relative.slice(1) : undefined;
}

/** `//example.org/mn-2` for `//example.org/mn-2/Cpump`. Any other absolute ID stands for itself. */
export function cseOf(id: string): string {
  const end = id.indexOf('/', id.indexOf('/', 2) + 1);
  return end === -1 ? id : id.slice(0, end);
}
