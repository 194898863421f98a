// One oneM2M request over HTTP, from its headers to the last byte of its answer.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { BindingContext } from '../../src/protocol/binding.js';
import { MEDIA_TYPES } from '../../src/protocol/codecs/index.js';
import { RequestError } from '../../src/protocol/errors.js';
import { failureOf } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { acmeReply } from './acme-reply.js';
import { BodyTooLarge, readBody } from './body.js';
import { readHeaders, REQUEST_HEADERS } from './headers.js';
import { completeRequest, type HttpReply, replyOf } from './inbound.js';
import { DEFAULT_MEDIA, mediaOf, negotiate } from './media.js';
import { type HttpSender, peerOf } from './peer.js';

const CONTENT_TOO_LARGE = 413;
const LINGER_MS = 2000;

/** Runs a request and builds the reply. Never rejects. */
export async function handleRequest(
  message: IncomingMessage,
  sender: HttpSender,
  onAuthenticated: (identity: string) => void,
  context: BindingContext,
): Promise<HttpReply> {
  const { headers } = message;
  const request = readHeaders(headers, REQUEST_HEADERS);
  const sent = mediaOf(headers['content-type']) ?? DEFAULT_MEDIA;
  const accepted = negotiate(headers.accept, sent);
  try {
    // Read the body before checking the login, so that a credential removed during a slow upload is refused.
    const body = await readBody(message, context.limits);
    const peer = await peerOf(message, sender, context.authenticator);
    if (peer.identity !== undefined) onAuthenticated(peer.identity);
    completeRequest(request, message, body, context.limits);
    if (!accepted) {
      throw new RequestError(Status.notAcceptable, `Accept must allow ${MEDIA_TYPES.join(' or ')}`);
    }
    const response = await context.handler.handle(request, {
      ...peer,
      serialization: accepted.serialization,
    });
    const reply = replyOf(request, response, accepted);
    return context.limits.acmeReplies ? acmeReply(request, reply) : reply;
  } catch (error) {
    if (!(error instanceof RequestError)) context.logger.error({ error }, 'cannot answer an HTTP request');
    const reply = replyOf(request, failureOf(request, error), accepted ?? sent);
    if (error instanceof BodyTooLarge) reply.status = CONTENT_TOO_LARGE;
    return reply;
  }
}

/** Resolves once the reply has been sent. If `last` is set, the connection then ends. */
export function sendReply(
  response: ServerResponse,
  { status, headers, body }: HttpReply,
  last: boolean,
): Promise<void> {
  const { req: message } = response;
  if (message.socket.destroyed) return Promise.resolve();
  if (last || !message.complete) headers.Connection = 'close';
  // TS-0009 clause 6.3.3: no reason phrase.
  response.writeHead(status, '', headers);
  // End it only once it is written, because a closing server takes an ended response for an idle connection.
  response.write(body, () => (message.complete ? response.end() : linger(response)));
  return whenFinished(response);
}

/** Resolves once the response has left, or the connection has gone. */
export function whenFinished(response: ServerResponse): Promise<void> {
  const { socket } = response.req;
  return new Promise((resolve) => {
    socket.once('close', resolve);
    response.once('finish', () => {
      socket.off('close', resolve);
      resolve();
    });
  });
}

// Waits a little for the client to stop sending. Closing now would reset the connection and lose the reply.
function linger(response: ServerResponse): void {
  const timer = setTimeout(() => response.end(), LINGER_MS);
  response.once('close', () => clearTimeout(timer));
  response.req.once('end', () => response.end()).resume();
}
