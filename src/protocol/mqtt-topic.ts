import { badRequest } from './errors.js';
import { absoluteId, type CseIdentity } from './identifiers.js';
import { quote } from '../util/value.js';

/** What the MQTT topics of TS-0010 start with. */
export const ROOT = '/oneM2M/';

/** The path without its first slash (TS-0010 clause 6.6), unless that slash makes it a standard topic. */
export function topicOf({ pathname }: URL): string | undefined {
  if (pathname.length <= 1) return undefined;
  try {
    const path = decodeURIComponent(pathname);
    return path.startsWith(ROOT) ? path : path.slice(1);
  } catch {
    throw badRequest(`${quote(pathname)} is not a topic`);
  }
}

/** The absolute IDs that a topic level could mean. Clients differ in which leading slashes they drop. */
export function possibleIds(level: string, home: CseIdentity): string[] {
  const path = level.replace(/^:+/, '').replaceAll(':', '/');
  return [path, `/${path}`, `//${path}`].map((id) => absoluteId(id, home)).filter((id) => id !== undefined);
}
