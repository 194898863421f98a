// Who a connecting client is.
import type { Authenticator, Connection } from '../../../src/protocol/binding.js';

/** A connection as its listener accepted it. */
export interface ConnectInfo extends Connection {
  /** Proved by the TLS handshake. */
  readonly identity: string | undefined;
  /** Ties the connection to an identity, so that it ends when that credential changes. */
  readonly prove: (identity: string) => void;
}

export type AuthenticationResult = { readonly identity: string | undefined } | 'refused';

/** A password that proves nothing is refused, not taken as anonymous: its sender believes it is protected. */
export async function authenticate(
  arrival: ConnectInfo,
  username: string | undefined,
  password: Buffer | undefined,
  authenticator: Authenticator,
): Promise<AuthenticationResult> {
  if (username === undefined || !password?.length) return { identity: arrival.identity };
  const changed = new Set<string>();
  const stopWatching = authenticator.onCredentialChange((identity) => changed.add(identity));
  try {
    const identity = await authenticator.login(username, password, arrival);
    if (identity === undefined || changed.has(identity)) return 'refused';
    if (arrival.identity !== undefined && arrival.identity !== identity) return 'refused';
    arrival.prove(identity);
    return { identity };
  } finally {
    stopWatching();
  }
}
