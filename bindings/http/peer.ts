// Who sent a request: its address, its authenticated identity, and whether a web page made a browser send it.
import type { IncomingMessage } from 'node:http';
import { type Authenticator, type Peer, REMOVED_FROM_FLEET } from '../../src/protocol/binding.js';
import { RequestError } from '../../src/protocol/errors.js';
import { isLoopback } from '../../src/protocol/network.js';
import { Status } from '../../src/protocol/status.js';
import { quote } from '../../src/util/value.js';
import { isCrossSite, isDomainName, isProxied } from '../../src/protocol/web-origin.js';

export const BASIC = /^basic +/i;

/** What is known of a sender before its request is read. */
export interface HttpSender {
  /** The identity that TLS has authenticated, if any. */
  readonly handshake: string | undefined;
  /** The origin of the web page that sent it, if the operator allows that one. */
  readonly allowedOrigin: string | undefined;
}

export async function peerOf(
  message: IncomingMessage,
  { handshake, allowedOrigin }: HttpSender,
  authenticator: Authenticator,
): Promise<Peer> {
  const { headers, socket } = message;
  const isWebPage = allowedOrigin !== undefined;
  if (!isWebPage && isCrossSite(headers))
    throw forbidden(
      'a web page of another origin may send oneM2M requests only if that is in http.allowedOrigins',
    );
  const proxied = isProxied(headers);
  const identity = (await login(message, proxied, authenticator)) ?? handshake;
  if (handshake !== undefined && identity !== handshake) {
    throw new RequestError(Status.notAuthenticated, 'the login and the TLS handshake prove different IDs');
  }
  // Refuse DNS rebinding: a page whose name now resolves to loopback looks same-origin, but Host shows its name.
  // It could add a proxy header, so such a header exempts only a request without Origin, which every write has.
  const mayBeRebound =
    !isWebPage && isLoopback(socket.remoteAddress) && (!proxied || headers.origin !== undefined);
  if (identity === undefined && mayBeRebound && isDomainName(headers.host)) {
    throw forbidden(`on loopback, Host must be an IP address or localhost, not ${quote(headers.host)}`);
  }
  // A web page is no program on this machine, so it gets none of the trust that loopback may have.
  const isUnknown = proxied || (isWebPage && isLoopback(socket.remoteAddress));
  return { via: 'http', address: isUnknown ? undefined : socket.remoteAddress, identity };
}

/** Undefined if no login is offered. One that fails is refused, never taken as anonymous. */
async function login(
  { headers, socket }: IncomingMessage,
  proxied: boolean,
  authenticator: Authenticator,
): Promise<string | undefined> {
  // TS-0009 clause 7.1 gives the registrar Proxy-Authorization, which leaves Authorization free for tokens.
  const credentials = [headers.authorization, headers['proxy-authorization']].find((text) =>
    BASIC.test(text ?? ''),
  );
  if (credentials === undefined) return undefined;
  // A remote peer keeps its address here whatever it claims, so that its failures slow it down.
  const address = proxied && isLoopback(socket.remoteAddress) ? undefined : socket.remoteAddress;
  const encrypted = 'encrypted' in socket;
  if (!encrypted && !isLoopback(address)) {
    throw new RequestError(Status.securityAssociationRequired, 'a password from another host needs HTTPS');
  }
  const pair = Buffer.from(credentials.replace(BASIC, ''), 'base64');
  const colon = pair.indexOf(':');
  const name = pair.toString('utf8', 0, colon);
  const identity =
    colon > 0 && (await authenticator.login(name, pair.subarray(colon + 1), { address, encrypted }));
  if (identity) return identity;
  const wasRemoved = authenticator.wasRemoved?.(name, pair.subarray(colon + 1));
  throw new RequestError(
    Status.notAuthenticated,
    wasRemoved ? REMOVED_FROM_FLEET : 'wrong user name or password',
  );
}

function forbidden(cause: string): RequestError {
  return new RequestError(Status.noPrivilege, cause);
}
