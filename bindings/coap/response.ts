// A response primitive as a CoAP response (TS-0008 clause 6.2).
import { encode } from '../../src/protocol/codecs/index.js';
import { failureOf, type ResponsePrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { pathOfAddress } from '../../src/protocol/uri.js';
import { isFields, asString, type Value } from '../../src/util/value.js';
import { CoapError, codeOfStatus, guessFormat, serializationOf } from './codes.js';
import { type Body, type MessageOption, NO_BYTES, optionOf, uintOf } from './message.js';
import { Option } from './options.js';
import { REQUEST_PARAMETERS, RESPONSE_PARAMETERS } from './parameters.js';
import { dialectOf } from './request.js';

const MAX_LOCATION_LENGTH = 255;

export interface CoapReply extends Body {
  readonly status: number;
}

/** What the client accepts, or else what it sent. */
export function answerFormatOf(request: Body): number {
  const accept = uintOf(request, Option.accept);
  if (accept !== undefined && serializationOf(accept)) return accept;
  const sent = uintOf(request, Option.contentFormat);
  return sent !== undefined && serializationOf(sent) ? sent : guessFormat(request.payload);
}

/** `to` is the address that the request had. */
export function replyTo(request: Body, response: ResponsePrimitive, to?: Value): CoapReply {
  const options: MessageOption[] = [];
  if (response.rsc === Status.created) {
    for (const value of locationOf(response.pc, to)) options.push({ number: Option.locationPath, value });
  }
  let payload = NO_BYTES;
  // Token Request Information takes the place of the content (TS-0008 clause 6.2.3).
  const content = response.tqf === undefined ? response.pc : { 'm2m:tqf': response.tqf };
  if (content !== undefined) {
    const format = answerFormatOf(request);
    payload = encode(content, serializationOf(format) ?? 'json');
    options.push({ number: Option.contentFormat, value: format });
  }
  // By default a proxy could serve this answer to anybody for a minute.
  options.push({ number: Option.maxAge, value: 0 });
  const dialect = dialectOf(request);
  if (dialect !== 'plain') {
    // RVI is critical, and a device of Release 1 does not know it.
    const knowsRelease = dialect === 'current' || optionOf(request, Option.rvi) !== undefined;
    const parameters = knowsRelease ? response : { ...response, rvi: undefined };
    RESPONSE_PARAMETERS.write(parameters, options, dialect === 'older');
  }
  return { code: codeOfStatus(response.rsc, request.code), options, payload, status: response.rsc };
}

/** A reply of the binding's own, with no content. */
export function bareReplyTo(request: Body, status: number): CoapReply {
  const { rqi, rvi } = failureOf(REQUEST_PARAMETERS.read(request), undefined);
  return replyTo(request, { rsc: status, rqi, rvi });
}

export function refusalOf(request: Body, error: unknown): CoapReply {
  const reply = replyTo(request, failureOf(REQUEST_PARAMETERS.read(request), error));
  if (!(error instanceof CoapError)) return reply;
  return { ...reply, code: error.code, options: [...reply.options, ...error.options] };
}

/** The new resource's address, if the content gives it. */
function locationOf(content: Value | undefined, to: Value | undefined): string[] {
  const root = isFields(content) ? Object.values(content)[0] : undefined;
  const address = asString(isFields(root) ? (root.uri ?? root.ri) : root);
  if (address === undefined || address.length > MAX_LOCATION_LENGTH) return [];
  // An address without a leading slash is relative to the CSE that the request went to.
  const host = address.startsWith('/') ? undefined : /^(\/\/[^/]+)?\/[^/]+/.exec(asString(to) ?? '')?.[0];
  return pathOfAddress(host === undefined ? address : `${host}/${address}`);
}
