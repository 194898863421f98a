// Who a connecting client is.
import type { Authenticator, Connection } from '../../../src/protocol/binding.js';

/** A connection as its listener accepted it. */
export interface ConnectInfo extends Connection {
  /** Authenticated by the TLS handshake. */
  readonly identity: string | undefined;
  /** The other end of a WebSocket, which may be a proxy. */
  readonly socketAddress?: string;
  /** It comes from a browser, for a page of an allowed origin. */
  readonly isWebPage?: boolean;
  /** Ties the connection to an identity, so that it ends when that credential changes. */
  readonly bindIdentity: (identity: string) => void;
}

export type AuthenticationResult = { readonly identity: string | undefined } | 'refused';

/** Checks a login. A wrong password is refused, never treated as anonymous: its sender expects protection. */
export async function authenticate(
  connectInfo: ConnectInfo,
  username: string | undefined,
  password: Buffer | undefined,
  authenticator: Authenticator,
): Promise<AuthenticationResult> {
  if (username === undefined || !password?.length) return { identity: connectInfo.identity };
  const changed = new Set<string>();
  const stopWatching = authenticator.onCredentialChange((identity) => changed.add(identity));
  try {
    const identity = await authenticator.login(username, password, connectInfo);
    if (identity === undefined || changed.has(identity)) return 'refused';
    if (connectInfo.identity !== undefined && connectInfo.identity !== identity) return 'refused';
    connectInfo.bindIdentity(identity);
    return { identity };
  } finally {
    stopWatching();
  }
}
