// From a change to what one subscription is told of it (TS-0004 clause 7.5.1.2.2, steps 1.0 and 2.1).
import { isDeepStrictEqual } from 'node:util';
import type { Fields } from '../../protocol/value.js';
import { type Catalog, restrict } from '../../resources/catalog.js';
import type { Resource } from '../../store/resource.js';
import { type Event, EventType, URI_ROOT } from './notice.js';
import { ContentType, type Terms } from './terms.js';

/** These change with every update, so they alone do not make it one that a subscriber may know of. */
const BOOKKEEPING = new Set(['lt', 'st']);

/** A change, as the admin would see it. */
export interface Occurrence {
  readonly type: number;
  readonly watched: Resource;
  readonly child?: Resource;
  readonly root: string;
  readonly attributes: Fields;
  /** Of an update. An attribute that was removed is null. */
  readonly modified?: Fields;
}

export function occurrenceOf(
  catalog: Catalog,
  type: number,
  watched: Resource,
  child?: Resource,
): Occurrence {
  const subject = child ?? watched;
  return { type, watched, child, root: catalog.of(subject).root, attributes: catalog.show(subject) };
}

export function updateOf(catalog: Catalog, resource: Resource, before: Resource, given: Fields): Occurrence {
  const occurrence = occurrenceOf(catalog, EventType.updated, resource);
  const [old, now] = [catalog.show(before), occurrence.attributes];
  const names = Object.keys({ ...old, ...now }).filter(
    (name) => given[name] !== undefined || !isDeepStrictEqual(old[name], now[name]),
  );
  return { ...occurrence, modified: Object.fromEntries(names.map((name) => [name, now[name] ?? null])) };
}

export function concerns({ events, childTypes }: Terms, { type, child }: Occurrence): boolean {
  return events.includes(type) && (!child || !childTypes || childTypes.includes(child.type));
}

/** The criteria see only what is `visible`, so that they cannot probe the rest. */
export function eventOf(
  terms: Terms,
  occurrence: Occurrence,
  visible: ReadonlySet<string> | undefined,
): Event | undefined {
  const { type, child, root } = occurrence;
  const shown = restrict(occurrence.attributes, visible);
  const modified = occurrence.modified && restrict(occurrence.modified, visible);
  if (modified) {
    const matters = (name: string): boolean =>
      terms.attributes?.includes(name) ?? (!visible || !BOOKKEEPING.has(name));
    if (!Object.keys(modified).some(matters) && (terms.attributes || visible)) return undefined;
  }
  if (!terms.fits(shown)) return undefined;
  const about = child && {
    child: {
      serial: child.serial,
      position: child.position,
      type: child.type,
      id: child.id,
      name: child.name,
    },
  };
  if (terms.contentType === ContentType.id)
    return shown.ri === undefined
      ? undefined
      : { type, root: URI_ROOT, attributes: { ri: shown.ri }, ...about };
  const attributes = terms.contentType === ContentType.modified && modified ? modified : shown;
  return { type, root, attributes, ...about };
}
