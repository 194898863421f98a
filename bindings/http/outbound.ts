// The client's half of the mapping: a primitive to an HTTP request, and an HTTP response to a primitive.
import type { IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';
import type { ClientSecurity, PayloadLimits, SendOptions } from '../../src/protocol/binding.js';
import { encode, mediaTypeOf } from '../../src/protocol/codecs/index.js';
import { badRequest, messageOf, RequestError } from '../../src/protocol/errors.js';
import { isLoopbackHost } from '../../src/protocol/network.js';
import {
  isResponse,
  Operation,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../src/protocol/primitive.js';
import { isSuccess, Status } from '../../src/protocol/status.js';
import { queryOf } from '../../src/protocol/uri.js';
import { isFields, asNumber, quote, asString, asStrings } from '../../src/util/value.js';
import { BodyTooLarge, decodeBody, readBody } from './body.js';
import { readHeaders, REQUEST_HEADERS, RESPONSE_HEADERS, writeHeaders } from './headers.js';
import { pathOf, splitAt, withQuery } from './target.js';

const METHODS = new Map<unknown, string>([
  [Operation.create, 'POST'],
  [Operation.retrieve, 'GET'],
  [Operation.update, 'PUT'],
  [Operation.delete, 'DELETE'],
  [Operation.notify, 'POST'],
]);

export interface OutgoingRequest {
  readonly method: string;
  readonly path: string;
  readonly headers: Record<string, string>;
  readonly body: Buffer | undefined;
}

export function outgoingOf(url: URL, request: RequestPrimitive, options: SendOptions): OutgoingRequest {
  const method = METHODS.get(request.op);
  if (method === undefined) throw badRequest(`${quote(request.op)} is not an operation`);
  const headers = writeHeaders(request, REQUEST_HEADERS, (parameter) => {
    throw badRequest(`${parameter} holds a control character, which HTTP cannot carry`);
  });
  const type = mediaTypeOf(options.serialization);
  headers.Accept = type;

  const login = loginOf(url, options.security);
  const tokens = asStrings(request.tkns).join('+');
  // Tokens belong in Authorization. Where a login needs that header, they stay in the query.
  const tokensInHeader = login === undefined && /^[\w.+=-]+$/.test(tokens);
  if (login !== undefined) headers.Authorization = `Basic ${Buffer.from(login).toString('base64')}`;
  else if (tokensInHeader) headers.Authorization = tokens;

  // The content of a Retrieve is a list of attributes, which travels in the query.
  const content = request.op === Operation.retrieve ? undefined : request.pc;
  const body = content === undefined ? undefined : encode(content, options.serialization);
  if (request.op === Operation.create) headers['Content-Type'] = `${type};ty=${asNumber(request.ty) ?? ''}`;
  else if (body) headers['Content-Type'] = type;
  if (body) headers['Content-Length'] = String(body.length);
  return {
    method,
    path: targetOf(url, tokensInHeader ? { ...request, tkns: undefined } : request),
    headers,
    body,
  };
}

function targetOf(url: URL, request: RequestPrimitive): string {
  const query = queryOf(request);
  const to = asString(request.to);
  if (url.pathname !== '/' || to === undefined || /^https?:/i.test(to)) {
    return withQuery(url.pathname + url.search, query);
  }
  const [address, attribute] = splitAt(to, '#');
  // Only a Retrieve has a place for the fragment (TS-0009 clause 6.2.2.2). Dropping it would widen any other.
  if (attribute === undefined || request.op !== Operation.retrieve)
    return withQuery(pathOf(to) + url.search, query);
  return withQuery(pathOf(address) + url.search, [...query, ['atrl', attribute]]);
}

function loginOf(url: URL, { identity, secret }: ClientSecurity = {}): string | undefined {
  if (identity === undefined || secret === undefined) {
    return url.username === '' ? undefined : `${unescape(url.username)}:${unescape(url.password)}`;
  }
  if (url.protocol === 'https:' || isLoopbackHost(url.hostname)) return `${identity}:${secret}`;
  throw new RequestError(Status.securityAssociationRequired, `a password for ${url.host} needs https://`);
}

/** Rejects with a plain `Error` if the message is no answer to this request. */
export async function responseOf(
  request: RequestPrimitive,
  message: IncomingMessage,
  limits: PayloadLimits,
): Promise<ResponsePrimitive> {
  const response = readHeaders(message.headers, RESPONSE_HEADERS);
  const requestId = asString(request.rqi);
  if (response.rqi !== undefined && response.rqi !== requestId?.trim()) {
    throw new Error(`it answered another request, ${quote(response.rqi)}`);
  }
  response.rqi = requestId;
  const { statusCode = 0 } = message;
  const notified = request.op === Operation.notify;
  // A bare 2xx is success only for a Notify, which may go to a webhook. Else it may be a captive portal's.
  const webhook = notified && response.rsc === undefined && statusCode >= 200 && statusCode < 300;
  if (webhook) response.rsc = Status.ok;
  if (!isResponse(response)) throw new Error(`it answered HTTP ${statusCode} without a oneM2M status`);

  const body = await readBody(message, limits).catch((error: unknown) => {
    if (error instanceof BodyTooLarge) return error;
    throw new Error(messageOf(error));
  });
  if (webhook) return response;
  try {
    if (body instanceof BodyTooLarge) throw body;
    const content = decodeBody(message, body, limits);
    if (response.rsc === Status.noPrivilege && isFields(content) && content['m2m:tqf'] !== undefined) {
      response.tqf = content['m2m:tqf'];
    } else if (content !== undefined) response.pc = content;
  } catch (error) {
    // An unreadable body does not matter for a notification or a failure: the status is enough.
    if (notified || !isSuccess(response.rsc)) return response;
    throw new RequestError(Status.internalError, `the answer cannot be read: ${messageOf(error)}`);
  }
  return response;
}
