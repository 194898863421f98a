// Builds the event that one subscription gets for a change (TS-0004 clause 7.5.1.2.2, steps 1.0 and 2.1).
import { isDeepStrictEqual } from 'node:util';
import { NEVER } from '../../protocol/time.js';
import { type ResourceTypeRegistry, restrict } from '../../resources/type-registry.js';
import { EventType } from '../../resources/types/subscription.js';
import type { Resource } from '../../store/resource.js';
import type { Fields } from '../../util/value.js';
import { ContentType, type SubscriptionCriteria } from './criteria.js';
import { type Event, URI_ROOT } from './queued-notification.js';

/** These change with every update. Notifying of them alone would reveal that a hidden attribute changed. */
const BOOKKEEPING = new Set(['lt', 'st']);

/** A change with all its attributes, before access control filters them. */
export interface ResourceEvent {
  readonly type: number;
  readonly watched: Resource;
  readonly child?: Resource;
  readonly root: string;
  readonly attributes: Fields;
  /** Of an update. An attribute that was removed is null. */
  readonly modified?: Fields;
}

export function resourceEventOf(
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

export function updateEventOf(
  typeRegistry: ResourceTypeRegistry,
  resource: Resource,
  before: Resource,
  given: Fields,
): ResourceEvent {
  const resourceEvent = resourceEventOf(typeRegistry, EventType.updated, resource);
  const [old, now] = [typeRegistry.attributesOf(before), resourceEvent.attributes];
  const names = Object.keys({ ...old, ...now }).filter(
    (name) => given[name] !== undefined || !isDeepStrictEqual(old[name], now[name]),
  );
  return { ...resourceEvent, modified: Object.fromEntries(names.map((name) => [name, now[name] ?? null])) };
}

export function matchesEventType(
  { events, childTypes }: SubscriptionCriteria,
  { type, child }: ResourceEvent,
): boolean {
  return events.includes(type) && (!child || !childTypes || childTypes.includes(child.type));
}

/** The criteria see only what is `visible`, so that they cannot probe the rest. */
export function eventOf(
  criteria: SubscriptionCriteria,
  resourceEvent: ResourceEvent,
  visible: ReadonlySet<string> | undefined,
): Event | undefined {
  const { type, child, root } = resourceEvent;
  const shown = restrict(resourceEvent.attributes, visible);
  const modified = resourceEvent.modified && restrict(resourceEvent.modified, visible);
  if (modified) {
    const matters = (name: string): boolean =>
      criteria.attributes?.includes(name) ?? (!visible || !BOOKKEEPING.has(name));
    if (!Object.keys(modified).some(matters) && (criteria.attributes || visible)) return undefined;
  }
  if (!criteria.fits(shown)) return undefined;
  const { expires } = child ?? resourceEvent.watched;
  const canExpire = expires < NEVER && (type === EventType.childCreated || type === EventType.updated);
  const about = {
    child: child && {
      serial: child.serial,
      position: child.position,
      type: child.type,
      id: child.id,
      name: child.name,
    },
    expires: canExpire ? expires : undefined,
  };
  if (criteria.contentType === ContentType.id)
    return shown.ri === undefined
      ? undefined
      : { type, root: URI_ROOT, attributes: { ri: shown.ri }, ...about };
  const attributes = criteria.contentType === ContentType.modified && modified ? modified : shown;
  return { type, root, attributes, ...about };
}
