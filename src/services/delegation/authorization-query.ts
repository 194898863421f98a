// What a gateway asks a server, and the two ways in which that travels: `dreq` and `<authorizationDecision>`.
import { isIP } from 'node:net';
import type { ResourceKind, Location, PrivilegeName } from '../../policy/types.js';
import { absoluteAddress, type Address, parseAddress } from '../../protocol/address.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId, type CseIdentity, spRelativeId } from '../../protocol/identifiers.js';
import { readChoice, readCount, readFields, readText, readTexts } from '../../protocol/members.js';
import { Operation } from '../../protocol/primitive.js';
import { type Fields, asNumber, quote, asStrings, type Value } from '../../protocol/value.js';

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
  readonly address: string | undefined;
  readonly location: Location | undefined;
  readonly user: string | undefined;
  readonly roles: readonly string[];
}

/** Wraps a question that must spend nothing. A server that does not know it refuses it, which is as safe. */
export const TRIAL = 'postern:trial';
/** The `vsi` of a decision that is good for one request only. */
export const ONCE = 'postern:once';
/** The type of a target, where the question does not give it. */
export const UNKNOWN_TYPE = 0;

export const Decision = { permit: 1, deny: 2 } as const;
export const AuthorizationStatus = { ok: 1, notApplicable: 2 } as const;
export const SecurityInfo = { request: 1, response: 2 } as const;

const OPERATIONS = ['create', 'retrieve', 'update', 'delete', 'notify'] as const;
const DISCOVERY = 1;
const DETAILS = 'postern:';
/** What a CoAP option holds. */
const MAX_DETAILS = 255;
/**
 * The details of any length, in the order in which they give way. An originator can pad them, so leaving one out must
 * gain it nothing: the gateway holds attributes against the answer, and a rule that needs another does not match.
 */
const DISPENSABLE = ['atrl', 'msu', 'chsp', 'spty', 'cc'];

export function asDynamicRequest(question: AuthorizationQuery, home: CseIdentity): Fields {
  return {
    or: spRelativeId(question.originator, home),
    trid: spRelativeId(question.target, home),
    trt: question.kind.type,
    orid: listOrNone(question.roles),
    ...circumstancesOf(question),
  };
}

export function asDecisionRequest(question: AuthorizationQuery, home: CseIdentity): Fields {
  return {
    fr: spRelativeId(question.originator, home),
    to: spRelativeId(question.target, home),
    rrt: question.child?.type,
    fu: question.operation === 'discover' ? DISCOVERY : undefined,
    ...circumstancesOf(question),
  };
}

export function listOrNone(items: readonly string[]): string[] | undefined {
  return items.length > 0 ? [...items] : undefined;
}

function circumstancesOf({ operation, address, location }: AuthorizationQuery): Fields {
  const ip = address?.replace(/^::ffff:(?=\d+\.)/i, '');
  const { latitude, longitude, country } = location ?? {};
  const point = latitude !== undefined && longitude !== undefined ? [latitude, longitude, 0] : undefined;
  return {
    op: Operation[operation === 'discover' ? 'retrieve' : operation],
    oip: ip === undefined ? undefined : { [isIP(ip) === 4 ? 'ip4' : 'ip6']: ip },
    olo: point ? { accr: point } : country === undefined ? undefined : { accc: [country] },
  };
}

/** What rules look at and the standard's messages have no member for. It travels as `vsi`, which others ignore. */
export function encodeVendorInfo(question: AuthorizationQuery): string {
  const { kind, child, operation, authenticated, user, location, attributes } = question;
  const details = Object.entries({
    ty: kind.type,
    spty: kind.specialization,
    chty: child?.type,
    chsp: child?.specialization,
    fu: operation === 'discover' ? DISCOVERY : undefined,
    acaf: authenticated ? 1 : undefined,
    msu: user,
    cc: location?.country,
    atrl: attributes?.join(' '),
  }).flatMap(([name, value]): [string, string][] => (value === undefined ? [] : [[name, String(value)]]));
  const query = new URLSearchParams(details);
  for (const name of DISPENSABLE)
    if (DETAILS.length + query.toString().length > MAX_DETAILS) query.delete(name);
  return DETAILS + query.toString();
}

/** `asker` is the gateway, against which relative IDs and addresses are read. Throws a 4000. */
export function readDynamicRequest(
  fields: Fields,
  vsi: string | undefined,
  asker: CseIdentity,
): AuthorizationQuery {
  const question = readQuestion(fields, ['or', 'trid'], vsi, asker);
  const type = readCount(fields, 'trt') ?? question.kind.type;
  return { ...question, kind: { ...question.kind, type }, roles: readTexts(fields, 'orid') ?? [] };
}

/** Its `rids` are only claims, so the question has no roles yet. */
export function readDecisionRequest(
  fields: Fields,
  vsi: string | undefined,
  asker: CseIdentity,
): AuthorizationQuery {
  const question = readQuestion(fields, ['fr', 'to'], vsi, asker);
  const type = readCount(fields, 'rrt');
  const discovers = question.operation === 'retrieve' && readCount(fields, 'fu') === DISCOVERY;
  return {
    ...question,
    operation: discovers ? 'discover' : question.operation,
    child: type === undefined ? question.child : { ...question.child, type },
  };
}

export function readOriginator(fields: Fields, name: string, asker: CseIdentity): string {
  const id = absoluteId(readText(fields, name) ?? '', asker);
  if (id === undefined) throw badRequest(`${name} must be an AE-ID or a CSE-ID, not ${quote(fields[name])}`);
  return id;
}

function readTarget(fields: Fields, name: string, asker: CseIdentity): Address {
  const text = readText(fields, name);
  if (text === undefined || /[\s*]/.test(text)) throw badRequest(`${name} must be the address of the target`);
  return parseAddress(text, asker);
}

function readQuestion(
  fields: Fields,
  [from, to]: [string, string],
  vsi = '',
  asker: CseIdentity,
): AuthorizationQuery {
  const details = new URLSearchParams(vsi.startsWith(DETAILS) ? vsi.slice(DETAILS.length) : '');
  const operation = OPERATIONS[(readChoice(fields, 'op', OPERATIONS.length) ?? 0) - 1];
  if (!operation) throw badRequest('op, the operation in question, is missing');
  const ip = readFields(fields, 'oip') ?? {};
  const originator = readOriginator(fields, from, asker);
  const target = readTarget(fields, to, asker);
  return {
    originator,
    target: absoluteAddress(target),
    // Postern always asks by path.
    isPath: details.has('ty') || target.segments[0] === asker.name,
    kind: kindOf(details.get('ty'), details.get('spty')) ?? { type: UNKNOWN_TYPE },
    operation: operation === 'retrieve' && details.has('fu') ? 'discover' : operation,
    child: kindOf(details.get('chty'), details.get('chsp')),
    attributes: details.get('atrl')?.split(' ').filter(Boolean),
    authenticated: details.get('acaf') === '1',
    address: readText(ip, 'ip4') ?? readText(ip, 'ip6'),
    location: locationOf(readFields(fields, 'olo') ?? {}, details.get('cc')),
    user: details.get('msu') ?? undefined,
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
