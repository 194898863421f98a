// From a change to what one subscription is told of it (TS-0004 clause 7.5.1.2.2, steps 1.0 and 2.1).
import { isDeepStrictEqual } from 'node:util';
import { type ResourceTypeRegistry, restrict } from '../../resources/type-registry.js';
import { EventType } from '../../resources/types/subscription.js';
import type { Resource } from '../../store/resource.js';
import type { Fields } from '../../util/value.js';
import { ContentType, type SubscriptionCriteria } from './criteria.js';
import { type Event, URI_ROOT } from './queued-notification.js';

/** These change with every update, so they alone do not make it one that a subscriber may know of. */
const BOOKKEEPING = new Set(['lt', 'st']);

/** A change, as the admin would see it. */
export interface ResourceEvent {
  readonly type: number;
  readonly watched: Resource;
  readonly child?: Resource;
  readonly root: string;
  readonly attributes: Fields;
  /** Of an update. An attribute that was removed is null. */
  readonly modified?: Fields;
}

export function occurrenceOf(
  typeRegistry: ResourceTypeRegistry,
  type: number,
  watched: Resource,
  child?: Resource,
): ResourceEvent {
  const subject = child ?? watched;
  return {
    type,
    watched,
    child,
    root: typeRegistry.of(subject).shortName,
    attributes: typeRegistry.attributesOf(subject),
  };
}

export function updateOf(
  typeRegistry: ResourceTypeRegistry,
  resource: Resource,
  before: Resource,
  given: Fields,
): ResourceEvent {
  const occurrence = occurrenceOf(typeRegistry, EventType.updated, resource);
  const [old, now] = [typeRegistry.attributesOf(before), occurrence.attributes];
  const names = Object.keys({ ...old, ...now }).filter(
    (name) => given[name] !== undefined || !isDeepStrictEqual(old[name], now[name]),
  );
  return { ...occurrence, modified: Object.fromEntries(names.map((name) => [name, now[name] ?? null])) };
}

export function matchesEventType(
  { events, childTypes }: SubscriptionCriteria,
  { type, child }: ResourceEvent,
): boolean {
  return events.includes(type) && (!child || !childTypes || childTypes.includes(child.type));
}

/** The criteria see only what is `visible`, so that they cannot probe the rest. */
export function eventOf(
  terms: SubscriptionCriteria,
  occurrence: ResourceEvent,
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
