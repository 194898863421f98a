// The topics of TS-0010 clause 6.4, and how an ID is written in them.
import {
  absoluteId,
  type CseIdentity,
  localStem,
  ownId,
  spRelativeId,
} from '../../src/protocol/identifiers.js';
import { ROOT } from '../../src/protocol/mqtt-topic.js';
import { memoized } from '../../src/util/bounded-cache.js';

export { ROOT };

const MAX_TOPIC_LENGTH = 1024;
const MAX_LEVELS = 16;
const REMEMBERED_TOPICS = 512;
const REMEMBERED_LENGTH = 128;

const KINDS = ['req', 'resp', 'reg_req', 'reg_resp'] as const;
export type TopicKind = (typeof KINDS)[number];

/** `/oneM2M/<kind>/<originator>/<receiver>/<format>`. A response keeps the order of its request. */
export interface Topic {
  readonly kind: TopicKind;
  readonly originator: string;
  readonly receiver: string;
  /** The standard requires it, but clients of its first release leave it out and mean JSON. */
  readonly format?: string;
}

export function kindOf(level: string | undefined): TopicKind | undefined {
  return KINDS.find((kind) => kind === level);
}

export function isRequestKind(kind: TopicKind): boolean {
  return kind === 'req' || kind === 'reg_req';
}

export function parseTopic(name: string): Topic | undefined {
  if (!name.startsWith(ROOT) || !isTopicName(name)) return undefined;
  const [, , first, originator, receiver, format, surplus] = splitTopic(name);
  const kind = kindOf(first);
  return kind && originator && receiver && surplus === undefined
    ? { kind, originator, receiver, format }
    : undefined;
}

export function topicName({ kind, originator, receiver, format }: Topic): string {
  return `${ROOT}${kind}/${originator}/${receiver}${format === undefined ? '' : `/${format}`}`;
}

export function responseTopic(request: Topic): Topic {
  return { ...request, kind: request.kind === 'reg_req' ? 'reg_resp' : 'resp' };
}

/** Brokers keep `$…` for themselves, and hang up on controls. */
function readFilter(filter: string): { levels: readonly string[]; isValid: boolean } {
  const levels = filter.split('/');
  const isValid =
    filter.length <= MAX_TOPIC_LENGTH &&
    /^[^$\p{Cc}\p{Cs}\p{NChar}][^\p{Cc}\p{Cs}\p{NChar}]*$/u.test(filter) &&
    !/[^/][+#]|\+[^/]|#./s.test(filter) &&
    levels.length <= MAX_LEVELS;
  return { levels, isValid };
}

/** A message's topic is looked at several times on its way. */
const readRecent = memoized(REMEMBERED_TOPICS, readFilter);
const read: typeof readFilter = (filter) =>
  (filter.length <= REMEMBERED_LENGTH ? readRecent : readFilter)(filter);

export function splitTopic(filter: string): readonly string[] {
  return read(filter).levels;
}

/** Whether we take this subscription filter. */
export function isTopicFilter(filter: string): boolean {
  return read(filter).isValid;
}

/** Whether a message may be published under this name. */
export function isTopicName(name: string): boolean {
  return !name.includes('+') && !name.includes('#') && isTopicFilter(name);
}

export function matches(filter: readonly string[], name: readonly string[]): boolean {
  for (const [index, level] of filter.entries()) {
    if (level === '#') return true;
    if (index >= name.length || (level !== '+' && level !== name[index])) return false;
  }
  return filter.length === name.length;
}

/** An ID as a topic level: `/mn-1/Cpump` is `mn-1:Cpump`, and `//example.org/mn-1` is `:example.org:mn-1`. */
export function levelOf(id: string): string {
  return (id.startsWith('/') ? id.slice(1) : id).replaceAll('/', ':');
}

/** The reverse. `Cpump` could also be the CSE `/Cpump`, but is read as an AE. */
export function idOf(level: string): string {
  return /^[CS][^:]*$/.test(level) ? level : `/${level.replaceAll(':', '/')}`;
}

/** The levels that stand for an ID, the usual one first. */
export function levelsOf(id: string, home: CseIdentity): [string, ...string[]] {
  const absolute = absoluteId(id, home);
  if (absolute === undefined) return [levelOf(id)];
  const relative = levelOf(spRelativeId(absolute, home));
  const usual = localStem(absolute, home) ?? relative;
  return [usual, ...[...new Set([relative, levelOf(absolute)])].filter((level) => level !== usual)];
}

/** Whether a level is a standard form of this absolute ID. */
export function standsFor(level: string, absolute: string, home: CseIdentity): boolean {
  return level === levelOf(spRelativeId(absolute, home)) || absoluteId(idOf(level), home) === absolute;
}

export function namesThisCse(level: string, home: CseIdentity): boolean {
  return standsFor(level, ownId(home), home);
}

/** The filter for the answers to an originator's requests of this kind. */
export function answersTo({ kind, originator }: Pick<Topic, 'kind' | 'originator'>): string {
  return topicName(responseTopic({ kind, originator, receiver: '+', format: '#' }));
}

/** What a CSE subscribes to: requests of these kinds to its own level, and the answers to its requests. */
export function filtersFor(own: string, ...kinds: TopicKind[]): string[] {
  const requests = kinds.map((kind) => topicName({ kind, originator: '+', receiver: own, format: '#' }));
  return [...requests, answersTo({ kind: 'req', originator: own })];
}
