// Parses a subscription's attributes into its notification criteria.
import { millisecondsOf } from '../../protocol/duration.js';
import { badRequest } from '../../protocol/errors.js';
import { Status } from '../../protocol/status.js';
import { compileFilter } from '../../resources/filter.js';
import { EventType } from '../../resources/types/subscription.js';
import { RequestError } from '../../util/request-error.js';
import { asNumber, asStrings, type Fields, isFields, type Value } from '../../util/value.js';

/** m2m:notificationContentType. */
export const ContentType = { all: 1, modified: 2, id: 3, trigger: 4, timeSeries: 5 } as const;

const SEND_LATEST = 1;

/** For each event type, the default first (TS-0001 table 9.6.8-4). */
const CONTENT_TYPES: Readonly<Record<number, readonly number[]>> = {
  0: [1, 3],
  1: [1, 2, 3],
  2: [1, 3],
  3: [1, 3],
  4: [1, 3],
  5: [1, 3],
  6: [4],
  7: [2],
  8: [5],
};
const IMPLEMENTED = new Set<number>(Object.values(EventType));
const COMPARISONS = ['crb', 'cra', 'ms', 'us', 'sts', 'stb', 'exb', 'exa', 'sza', 'szb', 'fo'];

export interface SubscriptionCriteria {
  readonly events: readonly number[];
  readonly contentType: number;
  readonly attributes: readonly string[] | undefined;
  readonly childTypes: readonly number[] | undefined;
  /** The comparisons among the criteria. A hidden attribute is absent, and fits none. */
  readonly fits: (attributes: Fields) => boolean;
  readonly missing: CountAndDuration | undefined;
  readonly batch: CountAndDuration | undefined;
  /** `always` for `ln`; `missed` for `pn` sendLatest. */
  readonly keepsLatest: 'always' | 'missed' | undefined;
}

export interface CountAndDuration {
  readonly count: number;
  readonly milliseconds: number;
}

/** Throws if attributes that are each valid do not go together. */
export function criteriaOf({ enc, nct, bn, ln, pn }: Readonly<Fields>): SubscriptionCriteria {
  const criteria = isFields(enc) ? enc : {};
  const events = numbersOf(criteria.net) ?? [criteria.om ? EventType.attempt : EventType.updated];
  const contentType = asNumber(nct) ?? CONTENT_TYPES[events[0] ?? 0]?.[0] ?? ContentType.all;
  for (const event of events) {
    if ((event === EventType.blockingUpdate || event === EventType.missingData) && events.length > 1)
      throw badRequest(`net ${event} goes with no other event type`);
    if (!CONTENT_TYPES[event]?.includes(contentType))
      throw badRequest(
        `nct ${contentType} does not go with ${event === EventType.attempt ? 'om' : `net ${event}`}`,
      );
  }
  if (criteria.om && criteria.net) throw badRequest('enc cannot have both net and om');
  if (events.includes(EventType.missingData) && !criteria.md) throw badRequest('net 8 needs md');
  const unknown = events.find((event) => !IMPLEMENTED.has(event));
  if (unknown !== undefined) throw notImplemented(`the event type ${unknown}`);
  const filter = compileFilter(Object.fromEntries(COMPARISONS.map((tag) => [tag, criteria[tag]])));
  return {
    events,
    contentType,
    attributes: criteria.atr === undefined ? undefined : asStrings(criteria.atr),
    childTypes: numbersOf(criteria.chty),
    fits: (attributes) => filter.matches({ attributes, parent: () => undefined, children: () => [] }),
    missing: spanOf(criteria.md),
    batch: spanOf(bn),
    keepsLatest: ln === true ? 'always' : pn === SEND_LATEST ? 'missed' : undefined,
  };
}

export function notImplemented(what: string): RequestError {
  return new RequestError(Status.notImplemented, `${what} is not implemented`);
}

function numbersOf(value: Value | undefined): number[] | undefined {
  return Array.isArray(value) ? value.filter((item) => typeof item === 'number') : undefined;
}

function spanOf(value: Value | undefined): CountAndDuration | undefined {
  if (!isFields(value)) return undefined;
  return { count: asNumber(value.num) ?? Infinity, milliseconds: millisecondsOf(value.dur) ?? 0 };
}
