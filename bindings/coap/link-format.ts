// Resource discovery (RFC 6690). It lists the root alone, since what lies below depends on who asks.
import type { CseIdentity } from '../../src/protocol/identifiers.js';
import { RequestError } from '../../src/protocol/errors.js';
import { Status } from '../../src/protocol/status.js';
import { Code, Method } from './codes.js';
import { type Body, uintOf } from './message.js';
import { Option } from './options.js';
import type { CoapReply } from './response.js';

const LINK_FORMAT = 40;

export function isWellKnownCore({ options }: Body): boolean {
  const first = options.findIndex(({ number }) => number === Option.uriPath);
  if (options[first]?.value !== '.well-known') return false;
  const [second, third] = options.slice(first + 1);
  return second?.number === Option.uriPath && second.value === 'core' && third?.number !== Option.uriPath;
}

export function wellKnownCore(request: Body, home: CseIdentity): CoapReply {
  if (request.code !== Method.get) {
    throw new RequestError(Status.operationNotAllowed, '/.well-known/core takes only GET');
  }
  if ((uintOf(request, Option.accept) ?? LINK_FORMAT) !== LINK_FORMAT) {
    throw new RequestError(Status.notAcceptable, `/.well-known/core has content format ${LINK_FORMAT}`);
  }
  return {
    code: Code.content,
    status: Status.ok,
    options: [{ number: Option.contentFormat, value: LINK_FORMAT }],
    payload: Buffer.from(`</${home.name}>;rt="oneM2M.CSEBase";ct="50 60"`),
  };
}
