import { type Address, parseAddress } from './address.js';
import { type Deferral, readDeferral } from './deferral.js';
import { badRequest, RequestError } from './errors.js';
import { type CseIdentity, MAX_ID_LENGTH } from './identifiers.js';
import { readDeadline, readTimestamp } from './data-types.js';
import { readChoice, readCount, readFields, readText, readTexts } from '../util/validate.js';
import { type OperationName, RELEASES, type RequestPrimitive } from './primitive.js';
import { Status } from './status.js';
import { type Fields, isFields, quote, type Value } from '../util/value.js';
import { type Circumstances, readCircumstances } from './circumstances.js';

/** `rcn`, TS-0004 clause 6.3.4.2.7. The last is from Release 4. */
export const ResultContent = {
  nothing: 0,
  attributes: 1,
  address: 2,
  addressAndAttributes: 3,
  attributesAndChildren: 4,
  attributesAndReferences: 5,
  references: 6,
  original: 7,
  children: 8,
  modifiedAttributes: 9,
  discovered: 11,
} as const;

/** A request whose parameters have been checked. */
export interface Request {
  readonly primitive: RequestPrimitive;
  readonly operation: OperationName | 'discover';
  readonly to: Address;
  readonly from: string | undefined;
  readonly id: string;
  readonly release: string;
  /** What a Create makes. */
  readonly resourceType: number | undefined;
  readonly content: Value | undefined;
  readonly resultContent: number;
  /** The attributes that a partial Retrieve names. */
  readonly named: readonly string[] | undefined;
  readonly criteria: Fields | undefined;
  /** Whether to list resources by ID instead of by path. */
  readonly unstructured: boolean;
  /** Without the address, which only the transport knows. */
  readonly circumstances: Circumstances;
  /** When the originator stops waiting. */
  readonly deadline: number | undefined;
  /** Present unless it is to be served at once. */
  readonly deferral: Deferral | undefined;
}

const SEMANTIC_CONTENT = 10;
/** In the order of their numbers in `op`, from 1. */
export const OPERATIONS = ['create', 'retrieve', 'update', 'delete', 'notify'] as const;

/** What each operation may ask for, the default first (TS-0001 table 8.1.2-1). */
const RESULT_CONTENTS: Record<Request['operation'], readonly [number, ...number[]]> = {
  create: [1, 0, 2, 3, 9],
  retrieve: [1, 4, 5, 6, 7, 8],
  update: [1, 0, 9],
  delete: [0, 1, 4, 5, 6, 8, 11],
  notify: [0, 1],
  discover: [11, 6],
};

export function parseRequest(primitive: RequestPrimitive, home: CseIdentity, now: number): Request {
  const id = readText(primitive, 'rqi');
  if (!id) throw badRequest('rqi, the request ID, is missing');
  const from = primitive.fr === null ? undefined : readText(primitive, 'fr');
  if (id.length > MAX_ID_LENGTH || (from?.length ?? 0) > MAX_ID_LENGTH) {
    throw badRequest(`rqi and fr may have at most ${MAX_ID_LENGTH} characters`);
  }
  const release = readRelease(primitive);
  const criteria = readFields(primitive, 'fc');
  const operation = readOperation(primitive, criteria);
  const to = readText(primitive, 'to');
  if (!to) throw badRequest('to, the target address, is missing');
  const hash = to.indexOf('#');
  const path = hash < 0 ? to : to.slice(0, hash);
  const address = parseAddress(path, home);
  // TS-0004 clause 6.2.4 has no such form, and a name left empty by mistake would delete the parent.
  if (path.endsWith('/')) throw badRequest('to cannot end in a slash');
  const resourceType = readCount(primitive, 'ty');
  if (operation === 'create' && resourceType === undefined)
    throw badRequest('a Create needs ty, the resource type');
  readTimestamp(primitive, 'ot');
  return {
    primitive,
    operation,
    to: address,
    from,
    id,
    release,
    resourceType,
    content: primitive.pc ?? undefined,
    resultContent: readResultContent(primitive, operation),
    named: readNamed(primitive, operation, hash < 0 ? undefined : to.slice(hash + 1)),
    criteria,
    unstructured: readChoice(primitive, 'drt', 2) === 2,
    circumstances: readCircumstances(undefined, ({ short }) => readText(primitive, short)),
    deadline: readUnexpired(primitive, 'rqet', now) ?? readUnexpired(primitive, 'rset', now),
    deferral: readDeferral(primitive, address.local, now),
  };
}

function readRelease(primitive: RequestPrimitive): string {
  // Plain CoAP clients and Release 1 devices send none.
  const release = readText(primitive, 'rvi') ?? '3';
  if (RELEASES.includes(release)) return release;
  throw new RequestError(
    Status.releaseNotSupported,
    `rvi must be one of ${RELEASES.join(', ')}, not ${quote(release)}`,
  );
}

function readOperation(primitive: RequestPrimitive, criteria: Fields | undefined): Request['operation'] {
  const operation = OPERATIONS[(readChoice(primitive, 'op', OPERATIONS.length) ?? 0) - 1];
  if (!operation) throw badRequest('op, the operation, is missing');
  const usage = criteria && readChoice(criteria, 'fu', 4);
  if (usage === undefined || usage === 2) return operation;
  if (usage !== 1) throw new RequestError(Status.notImplemented, `filter usage ${usage} is not implemented`);
  if (operation !== 'retrieve') throw badRequest('discovery (fu 1) goes with a Retrieve only');
  return 'discover';
}

function readResultContent(primitive: RequestPrimitive, operation: Request['operation']): number {
  const allowed = RESULT_CONTENTS[operation];
  const asked = readCount(primitive, 'rcn') ?? allowed[0];
  if (asked === SEMANTIC_CONTENT || primitive.sqi === true)
    throw new RequestError(Status.notImplemented, 'semantic queries are not implemented');
  if (allowed.includes(asked)) return asked;
  throw badRequest(`rcn ${asked} does not go with ${operation}, which takes ${allowed.join(', ')}`);
}

function readNamed(
  primitive: RequestPrimitive,
  operation: string,
  fragment: string | undefined,
): string[] | undefined {
  const listed = isFields(primitive.pc) ? readTexts(primitive.pc, 'm2m:atrl') : undefined;
  const named = fragment === undefined ? listed : [...fragment.split(/[+ ]/), ...(listed ?? [])];
  if (named === undefined) return undefined;
  if (operation !== 'retrieve') throw badRequest('only a Retrieve can name attributes');
  if (named.length === 0) throw badRequest('m2m:atrl names no attribute');
  return named;
}

function readUnexpired(primitive: RequestPrimitive, name: string, now: number): number | undefined {
  const deadline = readDeadline(primitive, name, now);
  if (deadline === undefined || deadline > now) return deadline;
  throw new RequestError(Status.requestTimeout, `the request has expired (${name})`);
}
