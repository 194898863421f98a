// The server's half of the mapping: an HTTP request to a primitive, and a primitive to an HTTP response.
import type { IncomingMessage } from 'node:http';
import type { PayloadLimits } from '../../src/protocol/binding.js';
import { encode } from '../../src/protocol/codecs/index.js';
import { badRequest, RequestError } from '../../src/protocol/errors.js';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { isFields, getOwn, quote, asString, asStrings } from '../../src/util/value.js';
import { decodeBody } from './body.js';
import { itemsOf, RESPONSE_HEADERS, writeHeaders } from './headers.js';
import { type Media, parameterOf } from './media.js';
import { BASIC } from './peer.js';
import { httpStatusOf } from './status.js';
import { applyTarget, pathOf } from './target.js';

const OPERATIONS = {
  GET: Operation.retrieve,
  POST: Operation.notify,
  PUT: Operation.update,
  DELETE: Operation.delete,
};

export interface HttpReply {
  status: number;
  readonly headers: Record<string, string>;
  readonly body: Buffer;
}

/** Adds the rest of the message to a request that holds its X-M2M headers. */
export function completeRequest(
  request: RequestPrimitive,
  message: IncomingMessage,
  body: Buffer,
  limits: PayloadLimits,
): void {
  applyMethod(request, message);
  applyTarget(request, message.url ?? '');
  applyTokens(request, message.headers.authorization);
  const content = decodeBody(message, body, limits);
  if (content === undefined) return;
  if (request.pc !== undefined) throw badRequest('a request cannot have both atrl and a body');
  request.pc = content;
}

function applyMethod(request: RequestPrimitive, { method = '', headers }: IncomingMessage): void {
  request.op = getOwn(OPERATIONS, method);
  if (request.op === undefined) {
    throw new RequestError(Status.operationNotAllowed, `${method} is not a oneM2M operation`);
  }
  const type = method === 'POST' ? parameterOf(headers['content-type'] ?? '', 'ty') : undefined;
  if (type === undefined) return;
  if (!/^\d{1,9}$/.test(type)) throw badRequest(`ty in Content-Type must be a number, not ${quote(type)}`);
  request.op = Operation.create;
  request.ty = Number(type);
}

// TS-0009 clause 6.4.19 joins tokens with `+` and gives them no scheme; clause 7.1 allows Bearer.
function applyTokens(request: RequestPrimitive, authorization: string | undefined): void {
  if (!authorization || BASIC.test(authorization)) return;
  const tokens = itemsOf(authorization.replace(/^bearer +/i, ''), /[+ ]/);
  if (!tokens.every((token) => token.includes('.'))) {
    throw badRequest('Authorization must hold a Basic login or JSON Web Tokens');
  }
  request.tkns = [...asStrings(request.tkns), ...tokens];
}

export function replyOf(request: RequestPrimitive, response: ResponsePrimitive, media: Media): HttpReply {
  // Token Request Information takes the place of the content (TS-0009 clause 6.5).
  const content = response.tqf === undefined ? response.pc : { 'm2m:tqf': response.tqf };
  const body = content === undefined ? Buffer.alloc(0) : encode(content, media.serialization);
  const headers = writeHeaders(response, RESPONSE_HEADERS);
  const created = response.rsc === Status.created ? createdAddress(request, response) : undefined;
  if (created !== undefined) headers['Content-Location'] = pathOf(created);
  if (request.op === undefined && response.rsc === Status.operationNotAllowed) {
    headers.Allow = Object.keys(OPERATIONS).join(', ');
  }
  if (content !== undefined) headers['Content-Type'] = media.type;
  headers['Content-Length'] = String(body.length);
  // An answer depends on who asks and when, which no cache can know.
  headers['Cache-Control'] = 'no-store';
  headers['X-Content-Type-Options'] = 'nosniff';
  return { status: httpStatusOf(response.rsc), headers, body };
}

function createdAddress(request: RequestPrimitive, { pc }: ResponsePrimitive): string | undefined {
  const [root, content] = (isFields(pc) && Object.entries(pc)[0]) || [];
  if (root === 'm2m:uri') return asString(content);
  if (!isFields(content)) return undefined;
  if (root === 'm2m:rce') return asString(content.uri);
  const [parent, name] = [asString(request.to), asString(content.rn)];
  return parent && name && `${parent.replace(/\/$/, '')}/${name}`;
}
