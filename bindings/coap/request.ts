// A CoAP request as a request primitive (TS-0008 clause 6.2).
import { randomUUID } from 'node:crypto';
import type { PayloadLimits } from '../../src/protocol/binding.js';
import { CODECS, decode } from '../../src/protocol/codecs/index.js';
import { badRequest, RequestError } from '../../src/protocol/errors.js';
import { Operation, type RequestPrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { addressOfPath, applyQuery, type QueryPair } from '../../src/protocol/uri.js';
import { type Fields, quote, type Value } from '../../src/util/value.js';
import { CoapError, Code, guessFormat, Method, serializationOf } from './codes.js';
import { isWellKnownCore } from './link-format.js';
import { type Body, optionOf, uintOf } from './message.js';
import { isCritical, OlderOption, Option } from './options.js';
import { REQUEST_PARAMETERS } from './parameters.js';

/** Which oneM2M options a client understands. */
export type Dialect = 'current' | 'older' | 'plain';

export function dialectOf(message: Body): Dialect {
  if (optionOf(message, Option.rqi) !== undefined) return 'current';
  if (optionOf(message, OlderOption.rqi) !== undefined) return 'older';
  return optionOf(message, Option.rvi) === undefined ? 'plain' : 'current';
}

/** The first critical option that cannot be understood. */
export function badOptionOf({ options }: Body): number | undefined {
  return options.find(({ number, value }) => typeof value === 'object' && isCritical(number))?.number;
}

/** Checks the options and the method. This runs first, so that no block of a bad request is buffered. */
export function checkOptions(message: Body): void {
  const bad = badOptionOf(message);
  if (bad !== undefined) {
    throw new CoapError(Code.badOption, Status.badRequest, `option ${bad} is unknown, too long or repeated`);
  }
  if ((optionOf(message, Option.proxyUri) ?? optionOf(message, Option.proxyScheme)) !== undefined) {
    throw new CoapError(Code.noProxy, Status.notImplemented, 'this is not a CoAP proxy');
  }
  if (message.code > Method.delete) {
    throw new RequestError(Status.operationNotAllowed, 'the method must be GET, POST, PUT or DELETE');
  }
  const accept = uintOf(message, Option.accept);
  if (accept !== undefined && !serializationOf(accept) && !isWellKnownCore(message))
    throw unsupported(Status.notAcceptable, accept);
}

export function contentOf(message: Body, limits: PayloadLimits): Value | undefined {
  if (message.payload.length === 0) return undefined;
  const format = uintOf(message, Option.contentFormat) ?? guessFormat(message.payload);
  const serialization = serializationOf(format);
  if (!serialization) throw unsupported(Status.unsupportedMediaType, format);
  return decode(message.payload, serialization, limits);
}

function unsupported(status: number, format: number): RequestError {
  const usable = Object.values(CODECS).map((it) => `${it.contentFormats[0]} (${it.name.toUpperCase()})`);
  return new RequestError(status, `content format ${format} is not supported; use ${usable.join(' or ')}`);
}

export function primitiveOf(message: Body, limits: PayloadLimits): RequestPrimitive {
  const dialect = dialectOf(message);
  const path: string[] = [];
  const query: QueryPair[] = [];
  for (const { number, value } of message.options) {
    if (typeof value !== 'string') continue;
    // An empty segment stays. Without it, `box/` with a name left out would address the container itself.
    if (number === Option.uriPath) path.push(value);
    else if (number === Option.uriQuery && value !== '') query.push(pairOf(value));
  }
  const request = REQUEST_PARAMETERS.read(message, { op: undefined, to: addressOfPath(path) });
  if (dialect === 'plain') request.rqi = randomUUID();
  if (dialect !== 'current') request.rvi ??= dialect === 'plain' ? '3' : '2a';
  if (query.length > 0) applyQuery(request, takeParameters(request, query, message.code, dialect));
  request.op ??= operationOf(message.code, request);
  if (message.payload.length > 0) request.pc = contentOf(message, limits);
  return request;
}

function pairOf(argument: string): QueryPair {
  const at = argument.indexOf('=');
  return at < 0 ? [argument, ''] : [argument.slice(0, at), argument.slice(at + 1)];
}

/** Moves a POST's `op` (clause 6.2.1), and a plain client's `fr` and `ty`, into the request. Returns the rest. */
function takeParameters(request: Fields, query: QueryPair[], method: number, dialect: Dialect): QueryPair[] {
  const post = method === Method.post;
  const creates = post && !query.some(([name, text]) => name === 'op' && text !== String(Operation.create));
  return query.filter(([name, text]) => {
    const taken = name === 'op' ? post : dialect === 'plain' && (name === 'fr' || (name === 'ty' && creates));
    if (!taken) return true;
    if (name !== 'fr' && !/^\d{1,9}$/.test(text)) {
      throw badRequest(`${name} must be a whole number, not ${quote(text)}`);
    }
    const value = name === 'fr' ? text : Number(text);
    if ((request[name] ??= value) !== value) throw badRequest(`the request gives ${name} twice`);
    return false;
  });
}

function operationOf(method: number, request: RequestPrimitive): number {
  if (method === Method.get) return Operation.retrieve;
  if (method === Method.post) return request.ty === undefined ? Operation.notify : Operation.create;
  return method === Method.put ? Operation.update : Operation.delete;
}
