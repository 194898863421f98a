// The file that `postern policy test` runs.
import { readCircumstances, RULE_PARAMETER_NAMES } from '../../protocol/circumstances.js';
import { absoluteId, type CseIdentity } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { parseTimestamp } from '../../protocol/time.js';
import { type Fields, isFields, type Value } from '../../util/value.js';
import { readResourceAddress } from '../resource-patterns.js';
import { readSpecialization } from '../conditions/object-details.js';
import { readCountry, readLatitude, readLongitude } from '../conditions/location-region.js';
import type { AccessRequest, ResourceKind, Location, AccessTarget } from '../types.js';
import { parseIp } from '../../util/ip.js';
import { PRIVILEGE_NAMES } from '../text/format.js';
import { attributeName, resourceTypeNumber } from '../../protocol/data-types.js';
import {
  check,
  map,
  eachOf,
  flag,
  keyword,
  matching,
  mustBe,
  nonEmptyText,
  optional,
  required,
  text as anyText,
  strictMap,
  ValidationError,
  type ValueReader,
} from '../../util/validate.js';
import { type DeclaredPolicy, type GoverningPolicies, PolicyLayout } from '../layout.js';
import { unquoted } from '../text/value-syntax.js';
import { readCaseRules } from './case-rules.js';

export type PolicyTestOutcome = 'permit' | 'deny' | 'invalid';

export interface PolicyTestCase {
  readonly name: string;
  /** Unchecked, since a case may expect them to be invalid. */
  readonly rules: Value | undefined;
  readonly isInWords: boolean;
  /** In place of `rules`, the policies that govern its target. */
  readonly policies: GoverningPolicies | undefined;
  readonly request: AccessRequest;
  readonly location: Location | undefined;
  /** For a From such as `/Site-2`, which could also be an AE's. */
  readonly fromCse: boolean;
  readonly expect: PolicyTestOutcome | undefined;
}

export interface CaseFile {
  readonly home: CseIdentity;
  /** Both by absolute address. */
  readonly groups: ReadonlyMap<string, readonly string[]>;
  readonly resources: ReadonlyMap<string, Fields>;
  readonly cases: readonly PolicyTestCase[];
}

const REQUEST_MEMBERS =
  `from operation target childType childSpty attributes time ip location ${RULE_PARAMETER_NAMES.join(' ')} roles authenticated fromCse`.split(
    ' ',
  );
/** What a target holds if the case does not say. */
export const UNIVERSAL_ATTRIBUTES = ['ty', 'ri', 'rn', 'pi', 'ct', 'lt'];
const ISO_TIME = /^(\d{4})-(\d\d)-(\d\d)[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)$/;

/** Throws a `ValidationError`, whose path leads to the fault. A request without a time arrives at `now`. */
export function readCaseFile(value: Value, now: number, policies: readonly DeclaredPolicy[] = []): CaseFile {
  const fields = readWithoutNulls(value, ['description', 'cse', 'groups', 'resources', 'policies', 'cases']);
  const home = required(fields, 'cse', readCseIdentity);
  const readCases = eachOf((item) => readCase(item, home, now, layout));
  const layout = new PolicyLayout(policies, home);
  return {
    home,
    groups: optional(fields, 'groups', byAddress(home, eachOf(nonEmptyText))) ?? new Map(),
    resources: optional(fields, 'resources', byAddress(home, readAttributes)) ?? new Map(),
    cases: required(fields, 'cases', readCases),
  };
}

/** A key left without a value counts as absent. */
function readWithoutNulls(value: Value | undefined, names: readonly string[]): Fields {
  return Object.fromEntries(Object.entries(strictMap(value, names)).filter(([, member]) => member !== null));
}

export function readCseIdentity(value: Value = {}): CseIdentity {
  const fields = readWithoutNulls(value, ['spId', 'id', 'name']);
  const spId = optional(fields, 'spId', matching(/^\/\/[A-Za-z0-9.-]+$/, 'a domain such as //example.org'));
  return {
    spId: spId?.toLowerCase() ?? '//example.org',
    id: optional(fields, 'id', matching(/^\/[\w.~-]+$/, 'a CSE-ID such as /mn-1')) ?? '/mn-1',
    name: optional(fields, 'name', matching(/^[\w.~-]+$/, 'a name such as gateway')) ?? 'gateway',
  };
}

/** Takes a number or a flag in quotes too. */
function lenient<T>(read: ValueReader<T>): ValueReader<T> {
  return (value) => read(value === undefined ? value : unquoted(value));
}

function byAddress<Item>(home: CseIdentity, read: ValueReader<Item>): ValueReader<Map<string, Item>> {
  return (value) => {
    if (!isFields(value)) throw mustBe('a map from addresses', value);
    const items = new Map<string, Item>();
    for (const address of Object.keys(value)) {
      required(value, address, (item) => {
        const absolute = readResourceAddress(address, home);
        if (items.has(absolute)) throw new ValidationError('is given twice, in two spellings');
        items.set(absolute, read(item));
      });
    }
    return items;
  };
}

const readAttributes = check('a map of attributes', map.accepts);

function readCase(value: Value, home: CseIdentity, now: number, layout: PolicyLayout): PolicyTestCase {
  const fields = readWithoutNulls(value, [
    'name',
    'description',
    'acr',
    'rules',
    'policy',
    'request',
    'expect',
  ]);
  const asked = required(fields, 'request', (request) => readRequest(request, home, now));
  return {
    name: required(fields, 'name', (name) => (typeof name === 'number' ? String(name) : nonEmptyText(name))),
    ...readCaseRules(fields, asked.request, home, layout),
    isInWords: fields.rules !== undefined,
    ...asked,
    expect: optional(fields, 'expect', keyword(['permit', 'deny', 'invalid'])),
  };
}

function readRequest(
  value: Value | undefined,
  home: CseIdentity,
  now: number,
): Pick<PolicyTestCase, 'request' | 'location' | 'fromCse'> {
  const fields = readWithoutNulls(value, REQUEST_MEMBERS);
  // From and the parameters may be any text, since a case may try a malformed one.
  const request: AccessRequest = {
    originator: absoluteId(required(fields, 'from', anyText), home),
    operation: required(fields, 'operation', keyword(PRIVILEGE_NAMES)),
    target: required(fields, 'target', (target = {}) => readTarget(target, home)),
    child: readChild(fields),
    attributes: optional(fields, 'attributes', eachOf(attributeName)),
    time: optional(fields, 'time', readTime) ?? now,
    circumstances: readCircumstances(optional(fields, 'ip', readIp), ({ name }) =>
      optional(fields, name, anyText),
    ),
    roles: optional(fields, 'roles', eachOf(nonEmptyText)),
    authenticated: optional(fields, 'authenticated', lenient(flag)) ?? false,
  };
  return {
    request,
    location: optional(fields, 'location', readLocation),
    fromCse: optional(fields, 'fromCse', lenient(flag)) ?? false,
  };
}

function readTarget(value: Value, home: CseIdentity): AccessTarget {
  const fields = readWithoutNulls(value, ['ty', 'path', 'spty', 'inherited', 'attributes']);
  const path = optional(fields, 'path', (text) => readResourceAddress(nonEmptyText(text), home));
  const attributes = optional(fields, 'attributes', eachOf(attributeName)) ?? UNIVERSAL_ATTRIBUTES;
  return {
    type: optional(fields, 'ty', lenient(resourceTypeNumber)) ?? ResourceType.container,
    specialization: optional(fields, 'spty', readSpecialization),
    inherited: optional(fields, 'inherited', lenient(flag)) ?? false,
    addresses: () => (path === undefined ? [] : [path]),
    attributes: () => attributes,
  };
}

function readChild(fields: Fields): ResourceKind | undefined {
  if (fields.childType === undefined && fields.childSpty === undefined) return undefined;
  return {
    type: required(fields, 'childType', lenient(resourceTypeNumber)),
    specialization: optional(fields, 'childSpty', readSpecialization),
  };
}

function readTime(value: Value | undefined): number {
  const text = nonEmptyText(value).trim();
  const [, year, month, day] = ISO_TIME.exec(text) ?? [];
  // Date.parse would roll 30 February over into March.
  const time =
    parseTimestamp(`${year}${month}${day}T000000`) === undefined ? parseTimestamp(text) : Date.parse(text);
  if (time === undefined || Number.isNaN(time))
    throw mustBe('a time with its zone, such as 2026-03-02T08:00:00Z', value);
  return time;
}

function readIp(value: Value | undefined): string {
  const text = nonEmptyText(value).trim();
  if (parseIp(text) === undefined) throw mustBe('an IPv4 or IPv6 address', value);
  return text;
}

function readLocation(value: Value | undefined): Location {
  const fields = readWithoutNulls(value, ['latitude', 'longitude', 'country']);
  const country = optional(fields, 'country', readCountry);
  if (fields.latitude === undefined && fields.longitude === undefined) return { country };
  return {
    latitude: required(fields, 'latitude', lenient(readLatitude)),
    longitude: required(fields, 'longitude', lenient(readLongitude)),
    country,
  };
}
