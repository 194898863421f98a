// An authorization query, and its two wire forms: `dreq` and `<authorizationDecision>`.
import { isIP } from 'node:net';
import type { ResourceKind, Location, PrivilegeName } from '../policy/types.js';
import { absoluteAddress, type Address, parseAddress } from '../protocol/address.js';
import { badRequest } from '../protocol/errors.js';
import { absoluteId, type CseIdentity, spRelativeId } from '../protocol/identifiers.js';
import { readChoice, readCount, readFields, readText, readTexts } from '../util/validate.js';
import { Operation } from '../protocol/primitive.js';
import { OPERATIONS } from '../protocol/request.js';
import { type Fields, asNumber, quote, asStrings, type Value } from '../util/value.js';
import { type Circumstances, readCircumstances, RULE_PARAMETERS } from '../protocol/circumstances.js';

export interface AuthorizationQuery {
  /** Absolute, as is `target`. */
  readonly originator: string;
  readonly target: string;
  /** Whether `target` is known to start at the CSEBase, and not at the ID of some other resource. */
  readonly isPath: boolean;
  readonly kind: ResourceKind;
  readonly operation: PrivilegeName;
  readonly child: ResourceKind | undefined;
  readonly attributes: readonly string[] | undefined;
  readonly authenticated: boolean;
  readonly circumstances: Circumstances;
  readonly location: Location | undefined;
  readonly roles: readonly string[];
}

/** The key that wraps a dry-run query. A server that does not know it refuses, and so consumes nothing either. */
export const DRY_RUN = 'postern:trial';
/** The `vsi` of a decision that is good for one request only. */
export const ONCE = 'postern:once';
/** The type of a target that the query does not give. */
export const UNKNOWN_TYPE = 0;

export const Decision = { permit: 1, deny: 2 } as const;
export const AuthorizationStatus = { ok: 1, notApplicable: 2 } as const;
export const PERMIT_OVERRIDES = 1;
export const SecurityInfo = { request: 1, response: 2 } as const;

const DISCOVERY = 1;
const VENDOR_PREFIX = 'postern:';
/** The longest `vsi` that fits a CoAP option. */
const MAX_VENDOR_INFO = 255;
/**
 * Dropped in this order when `vsi` is too long. Padding them gains an originator nothing: the gateway checks attributes
 * against the answer itself, and a rule that needs another missing detail does not match.
 */
const OPTIONAL_DETAILS = ['atrl', ...RULE_PARAMETERS.map(({ short }) => short), 'chsp', 'spty', 'cc'];

export function asDynamicRequest(query: AuthorizationQuery, home: CseIdentity): Fields {
  return {
    or: spRelativeId(query.originator, home),
    trid: spRelativeId(query.target, home),
    trt: query.kind.type,
    orid: listOrNone(query.roles),
    ...commonMembers(query),
  };
}

export function asDecisionRequest(query: AuthorizationQuery, home: CseIdentity): Fields {
  return {
    fr: spRelativeId(query.originator, home),
    to: spRelativeId(query.target, home),
    rrt: query.child?.type,
    fu: query.operation === 'discover' ? DISCOVERY : undefined,
    ...commonMembers(query),
  };
}

export function listOrNone(items: readonly string[]): string[] | undefined {
  return items.length > 0 ? [...items] : undefined;
}

function commonMembers({ operation, circumstances, location }: AuthorizationQuery): Fields {
  const ip = circumstances.address?.replace(/^::ffff:(?=\d+\.)/i, '');
  const { latitude, longitude, country } = location ?? {};
  const point = latitude !== undefined && longitude !== undefined ? [latitude, longitude, 0] : undefined;
  return {
    op: Operation[operation === 'discover' ? 'retrieve' : operation],
    oip: ip === undefined ? undefined : { [isIP(ip) === 4 ? 'ip4' : 'ip6']: ip },
    olo: point ? { accr: point } : country === undefined ? undefined : { accc: [country] },
  };
}

/** Encodes the request data that the standard's messages lack as `vsi`, which other vendors ignore. */
export function encodeVendorInfo(query: AuthorizationQuery): string {
  const { kind, child, operation, authenticated, circumstances, location, attributes } = query;
  const details = Object.entries({
    ty: kind.type,
    spty: kind.specialization,
    chty: child?.type,
    chsp: child?.specialization,
    fu: operation === 'discover' ? DISCOVERY : undefined,
    acaf: authenticated ? 1 : undefined,
    ...Object.fromEntries(RULE_PARAMETERS.map(({ name, short }) => [short, circumstances[name]])),
    cc: location?.country,
    atrl: attributes?.join(' '),
  }).flatMap(([name, value]): [string, string][] => (value === undefined ? [] : [[name, String(value)]]));
  const params = new URLSearchParams(details);
  for (const name of OPTIONAL_DETAILS)
    if (VENDOR_PREFIX.length + params.toString().length > MAX_VENDOR_INFO) params.delete(name);
  return VENDOR_PREFIX + params.toString();
}

/** Relative IDs and addresses are resolved against `gateway`, which sent the query. Throws a 4000. */
export function readDynamicRequest(
  fields: Fields,
  vsi: string | undefined,
  gateway: CseIdentity,
): AuthorizationQuery {
  const query = readQuery(fields, ['or', 'trid'], vsi, gateway);
  const type = readCount(fields, 'trt') ?? query.kind.type;
  return { ...query, kind: { ...query.kind, type }, roles: readTexts(fields, 'orid') ?? [] };
}

/** The query has no roles yet, because its `rids` still have to be validated. */
export function readDecisionRequest(
  fields: Fields,
  vsi: string | undefined,
  gateway: CseIdentity,
): AuthorizationQuery {
  const query = readQuery(fields, ['fr', 'to'], vsi, gateway);
  const type = readCount(fields, 'rrt');
  const discovers = query.operation === 'retrieve' && readCount(fields, 'fu') === DISCOVERY;
  return {
    ...query,
    operation: discovers ? 'discover' : query.operation,
    child: type === undefined ? query.child : { ...query.child, type },
  };
}

export function readOriginator(fields: Fields, name: string, gateway: CseIdentity): string {
  const id = absoluteId(readText(fields, name) ?? '', gateway);
  if (id === undefined) throw badRequest(`${name} must be an AE-ID or a CSE-ID, not ${quote(fields[name])}`);
  return id;
}

function readTarget(fields: Fields, name: string, gateway: CseIdentity): Address {
  const text = readText(fields, name);
  if (text === undefined || /[\s*]/.test(text)) throw badRequest(`${name} must be the address of the target`);
  return parseAddress(text, gateway);
}

function readQuery(
  fields: Fields,
  [from, to]: [string, string],
  vsi = '',
  gateway: CseIdentity,
): AuthorizationQuery {
  const details = new URLSearchParams(vsi.startsWith(VENDOR_PREFIX) ? vsi.slice(VENDOR_PREFIX.length) : '');
  const operation = OPERATIONS[(readChoice(fields, 'op', OPERATIONS.length) ?? 0) - 1];
  if (!operation) throw badRequest('op, the operation in question, is missing');
  const ip = readFields(fields, 'oip') ?? {};
  const originator = readOriginator(fields, from, gateway);
  const target = readTarget(fields, to, gateway);
  return {
    originator,
    target: absoluteAddress(target),
    // Postern always asks by path.
    isPath: details.has('ty') || target.segments[0] === gateway.name,
    kind: kindOf(details.get('ty'), details.get('spty')) ?? { type: UNKNOWN_TYPE },
    operation: operation === 'retrieve' && details.has('fu') ? 'discover' : operation,
    child: kindOf(details.get('chty'), details.get('chsp')),
    attributes: details.get('atrl')?.split(' ').filter(Boolean),
    authenticated: details.get('acaf') === '1',
    circumstances: readCircumstances(
      readText(ip, 'ip4') ?? readText(ip, 'ip6'),
      ({ short }) => details.get(short) ?? undefined,
    ),
    location: locationOf(readFields(fields, 'olo') ?? {}, details.get('cc')),
    roles: [],
  };
}

function kindOf(type: string | null, specialization: string | null): ResourceKind | undefined {
  if (type === null) return undefined;
  const numeric = specialization !== null && /^\d+$/.test(specialization);
  return {
    type: Number(type),
    specialization: numeric ? Number(specialization) : (specialization ?? undefined),
  };
}

function locationOf({ accr, accc }: Fields, country: string | null): Location {
  const point: Value[] = Array.isArray(accr) ? accr : [];
  return {
    latitude: asNumber(point[0]),
    longitude: asNumber(point[1]),
    country: asStrings(accc)[0] ?? country ?? undefined,
  };
}
