// Filter criteria, TS-0004 clause 7.3.3.17.
import { fitsWildcard, wildcardOf } from '../policy/wildcard.js';
import { badRequest, RequestError } from '../protocol/errors.js';
import { readTimestamp } from '../protocol/data-types.js';
import { readChoice, readCount, readCounts, readMaps, readText, readTexts } from '../util/validate.js';
import { Status } from '../protocol/status.js';
import { parseTimestamp } from '../protocol/time.js';
import { encodeJson } from '../protocol/codecs/json.js';
import {
  EncodedValue,
  type Fields,
  asNumber,
  getOwn,
  quote,
  asString,
  asStrings,
  type Value,
} from '../util/value.js';
import { compileLabelQuery } from './label-query.js';

/** A resource as its reader may see it. A hidden attribute is absent, so no condition can probe it. */
export interface FilterSubject {
  readonly attributes: Fields;
  parent(): Fields | undefined;
  children(): Iterable<Fields>;
}

export interface Filter {
  matches(view: FilterSubject): boolean;
  /** The same, but it yields after each child, so that the caller can pause. Undefined if no condition is on children. */
  readonly matchesInSteps: ((view: FilterSubject) => Generator<undefined, boolean>) | undefined;
  /** Where given, every match has one of these, so an index can find the candidates. */
  readonly labels: readonly string[] | undefined;
  readonly types: readonly number[] | undefined;
  readonly limit: number;
  readonly levels: number;
  /** How many matches to pass over. */
  readonly skip: number;
  readonly relativePath: string | undefined;
  /** Only the target's own instances are candidates, the newest first. */
  readonly newestFirst: boolean;
}

type Test = (attributes: Fields) => boolean;
type Reader = (criteria: Fields, tag: string) => Test;

/** A mark in the criteria that a dialect can set, and no payload can. */
export const NEWEST_FIRST = Symbol('newest first');

const MAX_CRITERIA_ITEMS = 256;
const MAX_QUERY_LENGTH = 1024;

const timeOf = (value: Value | undefined): number | undefined => parseTimestamp(asString(value) ?? '');

/** The lower bound belongs to the range, the upper does not. */
function bound(side: 'from' | 'below', attribute: string, kind: 'time' | 'count'): Reader {
  return (criteria, tag) => {
    const limit = (kind === 'time' ? readTimestamp(criteria, tag) : readCount(criteria, tag)) ?? NaN;
    return (attributes) => {
      const value = (kind === 'time' ? timeOf : asNumber)(attributes[attribute]) ?? NaN;
      return side === 'from' ? value >= limit : value < limit;
    };
  };
}

const hasLabel: Reader = (criteria, tag) => {
  const wanted = new Set(readTexts(criteria, tag));
  return ({ lbl }) => asStrings(lbl).some((label) => wanted.has(label));
};

const hasType: Reader = (criteria, tag) => {
  const wanted = new Set<unknown>(readCounts(criteria, tag));
  return ({ ty }) => wanted.has(ty);
};

/** Unlike in an originator pattern, a `*` here crosses slashes. */
const unslashed = (value: string | number | boolean): string => String(value).replaceAll('/', '\0');

/** A list matches by any item. A number that was sent as 21.0 matches both that and 21. */
function comparableValues(value: Value | undefined): (Value | undefined)[] {
  if (!(value instanceof EncodedValue)) return [value].flat();
  return typeof value.plain === 'number' ? [value.plain, encodeJson(value).toString()] : [value.plain].flat();
}

const hasAttribute: Reader = (criteria, tag) => {
  const tests = (readMaps(criteria, tag) ?? []).map(({ nm, val }): Test => {
    if (typeof nm !== 'string' || val === undefined || typeof val === 'object') {
      throw badRequest(`each of ${tag} must be {nm, val}, with text, a number or a flag for val`);
    }
    const pattern = wildcardOf(unslashed(val));
    return (attributes) =>
      comparableValues(getOwn(attributes, nm)).some(
        (value) =>
          value !== undefined && typeof value !== 'object' && fitsWildcard(pattern, unslashed(value)),
      );
  });
  return (attributes) => tests.some((test) => test(attributes));
};

const OWN: Record<string, Reader> = {
  cra: bound('from', 'ct', 'time'),
  crb: bound('below', 'ct', 'time'),
  ms: bound('from', 'lt', 'time'),
  us: bound('below', 'lt', 'time'),
  exa: bound('from', 'et', 'time'),
  exb: bound('below', 'et', 'time'),
  stb: bound('from', 'st', 'count'),
  sts: bound('below', 'st', 'count'),
  sza: bound('from', 'cs', 'count'),
  szb: bound('below', 'cs', 'count'),
  lbl: hasLabel,
  ty: hasType,
  atr: hasAttribute,
  cty: (criteria, tag) => {
    const wanted = readTexts(criteria, tag) ?? [];
    return ({ cnf }) =>
      typeof cnf === 'string' && wanted.some((type) => cnf === type || cnf.startsWith(`${type}:`));
  },
  lbq: (criteria, tag) => {
    const query = readText(criteria, tag) ?? '';
    if (query.length > MAX_QUERY_LENGTH)
      throw badRequest(`lbq may have at most ${MAX_QUERY_LENGTH} characters`);
    const test = compileLabelQuery(query);
    return ({ lbl }) => test(asStrings(lbl));
  },
};
const OF_PARENT: Record<string, Reader> = { palb: hasLabel, pty: hasType, patr: hasAttribute };
const OF_CHILD: Record<string, Reader> = { clbl: hasLabel, chty: hasType, catr: hasAttribute };
const HANDLING = new Set(['fu', 'fo', 'lim', 'lvl', 'ofst', 'arp']);
const UNIMPLEMENTED = new Set(['smf', 'cfs', 'cfq', 'gq']);

export function compileFilter(criteria: Fields): Filter {
  const tags = Object.keys(criteria).filter((tag) => criteria[tag] !== undefined && !HANDLING.has(tag));
  const tests = tags.map((tag) => ({ tag, test: readTest(criteria, tag) }));
  const ofChildren = tests.filter(({ tag }) => tag in OF_CHILD).map(({ test }) => test);
  const others = tests.filter(({ tag }) => !(tag in OF_CHILD));
  const needsAll = readChoice(criteria, 'fo', 2) !== 2 || tests.length < 2;
  const [levels, offset] = [readCount(criteria, 'lvl'), readCount(criteria, 'ofst')];
  if (levels === 0) throw badRequest('lvl must be at least 1');
  const matchesWithoutChildren = (view: FilterSubject): boolean => {
    const holds = ({ tag, test }: (typeof others)[number]): boolean =>
      test(tag in OWN ? view.attributes : (view.parent() ?? {}));
    return needsAll ? others.every(holds) : others.some(holds);
  };
  function* matchesInSteps(view: FilterSubject): Generator<undefined, boolean> {
    if (needsAll)
      return matchesWithoutChildren(view) && (yield* childrenPass(view, ofChildren, ofChildren.length));
    return matchesWithoutChildren(view) || (yield* childrenPass(view, ofChildren, 1));
  }
  return {
    matches: ofChildren.length === 0 ? matchesWithoutChildren : (view) => resultOf(matchesInSteps(view)),
    matchesInSteps: ofChildren.length === 0 ? undefined : matchesInSteps,
    labels: needsAll ? readTexts(criteria, 'lbl') : undefined,
    types: needsAll ? readCounts(criteria, 'ty') : undefined,
    limit: readCount(criteria, 'lim') ?? Infinity,
    levels: levels ?? Infinity,
    // "An offset of 1 shall indicate the first direct child resource" (clause 7.3.3.17.15).
    skip: Math.max((offset ?? 1) - 1, 0),
    relativePath: readText(criteria, 'arp'),
    newestFirst: NEWEST_FIRST in criteria,
  };
}

function readTest(criteria: Fields, tag: string): Test {
  if (UNIMPLEMENTED.has(tag))
    throw new RequestError(Status.notImplemented, `the criterion ${tag} is not implemented`);
  const read = getOwn(OWN, tag) ?? getOwn(OF_PARENT, tag) ?? getOwn(OF_CHILD, tag);
  if (!read) throw badRequest(`${quote(tag)} is no filter criterion`);
  if ([criteria[tag]].flat().length > MAX_CRITERIA_ITEMS)
    throw badRequest(`${tag} may list at most ${MAX_CRITERIA_ITEMS} items`);
  return read(criteria, tag);
}

/** Whether `needed` of the tests are passed, each by any child. */
function* childrenPass(
  view: FilterSubject,
  tests: readonly Test[],
  needed: number,
): Generator<undefined, boolean> {
  let open = tests;
  for (const child of view.children()) {
    open = open.filter((test) => !test(child));
    if (tests.length - open.length >= needed) return true;
    yield;
  }
  return false;
}

function resultOf(steps: Generator<undefined, boolean>): boolean {
  let step = steps.next();
  while (!step.done) step = steps.next();
  return step.value;
}
