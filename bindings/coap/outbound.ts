// The client's side of TS-0008 clause 6.2: a request primitive as a message, and its answer as a primitive.
import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import type { PayloadLimits, Serialization } from '../../src/protocol/binding.js';
import { CODECS, encode } from '../../src/protocol/codecs/index.js';
import { badRequest } from '../../src/protocol/errors.js';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { pathOfAddress, queryOf } from '../../src/protocol/uri.js';
import { asString, type Fields, isFields, quote, type Value } from '../../src/util/value.js';
import { Code, isSuccessCode, Method, serializationOf, statusOfCode } from './codes.js';
import { type Body, type MessageOption, NO_BYTES, uintOf } from './message.js';
import { Option } from './options.js';
import { REQUEST_PARAMETERS, RESPONSE_PARAMETERS } from './parameters.js';
import { badOptionOf, contentOf } from './request.js';

const METHODS = new Map<Value | undefined, number>([
  [Operation.create, Method.post],
  [Operation.retrieve, Method.get],
  [Operation.update, Method.put],
  [Operation.delete, Method.delete],
  [Operation.notify, Method.post],
]);

/** With a block of payload, this still fits one DTLS record. */
const MAX_OPTION_BYTES = 12_000;
const MAX_DIAGNOSTIC_BYTES = 256;

/** Unlike `decodeURIComponent`, this does not throw for a stray `%`. */
const decoded = (text: string): string => unescape(text);

export function messageFor(url: URL, request: RequestPrimitive, serialization: Serialization): Body {
  const code = METHODS.get(request.op);
  if (code === undefined) throw badRequest(`${quote(request.op)} is not an operation`);
  const options = uriOptionsOf(url, request);
  // A POST with TY is a Create.
  const parameters = request.op === Operation.create ? request : { ...request, ty: undefined };
  REQUEST_PARAMETERS.write(parameters, options);
  if (options.reduce((sum, { value }) => sum + 5 + Buffer.byteLength(String(value)), 0) > MAX_OPTION_BYTES) {
    throw badRequest('the address and the parameters are too long for CoAP');
  }
  const format = CODECS[serialization].contentFormats[0];
  options.push({ number: Option.accept, value: format });
  // The content of a Retrieve is its list of attributes, which the query carries.
  if (request.pc === undefined || code === Method.get) return { code, options, payload: NO_BYTES };
  options.push({ number: Option.contentFormat, value: format });
  return { code, options, payload: encode(request.pc, serialization) };
}

function uriOptionsOf({ hostname, pathname, search }: URL, request: RequestPrimitive): MessageOption[] {
  const host = isIP(hostname) || hostname.startsWith('[') ? [] : [hostname];
  const to = asString(request.to);
  const path = pathname.length > 1 ? pathname.slice(1).split('/').map(decoded) : to ? pathOfAddress(to) : [];
  const query = search === '' ? [] : search.slice(1).split('&').map(decoded);
  for (const [name, text] of queryOf(request)) query.push(`${name}=${text}`);
  return [
    ...host.map((value) => ({ number: Option.uriHost, value })),
    ...path.map((value) => ({ number: Option.uriPath, value })),
    ...query.map((value) => ({ number: Option.uriQuery, value })),
  ];
}

/** If the server sends no oneM2M options, the status comes from the CoAP code. */
export function responseOf(answer: Body, request: Fields, limits: PayloadLimits): ResponsePrimitive {
  const bad = badOptionOf(answer);
  if (bad !== undefined) throw new Error(`option ${bad} is unknown, too long or repeated`);
  const notified = request.op === Operation.notify && answer.code === Code.changed;
  const rsc = notified ? Status.ok : statusOfCode(answer.code);
  const response: ResponsePrimitive = { rsc, rqi: asString(request.rqi) };
  RESPONSE_PARAMETERS.read(answer, response);
  if (answer.payload.length === 0) return response;
  const format = uintOf(answer, Option.contentFormat);
  try {
    const pc = contentOf(answer, limits);
    const tqf = response.rsc === Status.noPrivilege && isFields(pc) ? pc['m2m:tqf'] : undefined;
    return tqf === undefined ? { ...response, pc } : { ...response, tqf };
  } catch (error) {
    // Text is a plain server's diagnostic (RFC 7252 section 5.5.2), or its "OK" to a notification.
    if (serializationOf(format) || (isSuccessCode(answer.code) && request.op !== Operation.notify))
      throw error;
    return { ...response, pc: { 'm2m:dbg': answer.payload.toString('utf8', 0, MAX_DIAGNOSTIC_BYTES) } };
  }
}
