// TLS as MQTT and HTTP use it. Only types come from node:tls, so importing this file does not load it.
import { constants } from 'node:crypto';
import type { Server as NetServer } from 'node:net';
import type { ConnectionOptions, Server, TlsOptions, TLSSocket } from 'node:tls';
import type {
  Authenticator,
  BindingContext,
  ClientSecurity,
  ServerCertificates,
} from '../src/protocol/binding.js';
import { codeOf } from '../src/protocol/errors.js';
import type { BindingName } from '../src/protocol/schemes.js';
import { authenticatedIdentityOf, keyNamed, type OfferedKey, PskFailures } from './psk.js';

const HANDSHAKE_TIMEOUT_MS = 10_000;

// In order of preference. TLS 1.3 passes over a pre-shared key unless the suite's hash is SHA-256, and a
// TLS 1.2 client offers the PSK suites only if it has a key. TS-0003 clause 10.2 asks for the CBC suites.
const CIPHERS = [
  'TLS_AES_128_GCM_SHA256',
  'TLS_CHACHA20_POLY1305_SHA256',
  'TLS_AES_256_GCM_SHA384',
  'ECDHE-PSK-CHACHA20-POLY1305',
  'PSK-AES128-GCM-SHA256',
  'PSK-AES256-GCM-SHA384',
  'PSK-AES128-CCM',
  'PSK-AES128-CBC-SHA256',
  'ECDHE+AESGCM',
  'ECDHE+CHACHA20',
  'ECDHE-ECDSA-AES128-SHA256',
].join(':');

/** The options of a TLS listener, and the authenticated identity of each of its peers. */
export class ServerTls {
  readonly options: TlsOptions;
  readonly #offered = new WeakMap<TLSSocket, OfferedKey | undefined>();
  /** Taken during the handshake, since a socket that has failed no longer tells its address. */
  readonly #attempts = new WeakMap<TLSSocket, { name: string; address: string | undefined }>();
  readonly #authenticator: Authenticator;
  readonly #failures: PskFailures;
  /** The gateway replaces its members when it reloads. */
  readonly #certificates: ServerCertificates;

  constructor(
    via: BindingName,
    context: Pick<BindingContext, 'certificates' | 'authenticator' | 'logger' | 'onRefusedConnection'>,
  ) {
    const { cert, key, clientCa } = context.certificates;
    this.#certificates = context.certificates;
    this.#authenticator = context.authenticator;
    this.#failures = new PskFailures(via, context);
    this.options = {
      cert,
      key,
      ca: clientCa,
      requestCert: clientCa !== undefined,
      // A peer without a good certificate stays anonymous, and may still log in.
      rejectUnauthorized: false,
      minVersion: 'TLSv1.2',
      ciphers: CIPHERS,
      honorCipherOrder: true,
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      // No session may resume, or it could outlive its credential. Node has no session cache, only tickets.
      secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
      pskCallback: (socket, name) => this.#offer(socket, name),
    };
  }

  /** Call on `secureConnection`, and pass the result to `Connections.bindIdentity` in the same turn. */
  identityOf(socket: TLSSocket): string | undefined {
    if (usedPreSharedKey(socket)) {
      const offered = this.#offered.get(socket);
      return offered && authenticatedIdentityOf(offered, this.#authenticator);
    }
    const certificate = socket.authorized ? socket.getPeerX509Certificate() : undefined;
    return certificate && this.#authenticator.identityOf(certificate);
  }

  /** Keeps the server's certificates current, and reports the handshakes that fail for their pre-shared key. */
  attachTo<T extends NetServer>(server: T): T {
    let inUse = this.options;
    server.prependListener('connection', () => {
      const { cert, key, clientCa: ca } = this.#certificates;
      if (cert === inUse.cert && key === inUse.key && ca === inUse.ca) return;
      inUse = { ...inUse, cert, key, ca };
      if (isTlsServer(server)) server.setSecureContext(inUse);
    });
    return server.on('tlsClientError', (error: Error, socket: TLSSocket) => {
      const attempt = this.#attempts.get(socket);
      // A handshake may also fail because its connection is cut.
      if (!attempt || !String(codeOf(error)).startsWith('ERR_SSL_')) return;
      this.#failures.report(
        attempt.address,
        attempt.name,
        this.#offered.get(socket) ? 'wrong key' : 'unknown identity',
      );
    });
  }

  #offer(socket: TLSSocket, name: string): Buffer | null {
    this.#attempts.set(socket, { name, address: socket.remoteAddress });
    const offered = keyNamed(name, this.#authenticator);
    this.#offered.set(socket, offered);
    return offered?.key ?? null;
  }
}

function isTlsServer(server: NetServer): server is Server {
  return 'setSecureContext' in server;
}

// A TLS 1.3 client can name any key and then finish an ordinary handshake without it. OpenSSL reports one
// that really used the key as a resumed session.
function usedPreSharedKey(socket: TLSSocket): boolean {
  if (socket.getProtocol() === 'TLSv1.3') return socket.isSessionReused();
  return socket.getCipher().name.includes('PSK');
}

/**
 * Verifies the server against `ca`, or else the public authorities. The secret is left for the login inside
 * the tunnel: offered as a pre-shared key, a weak one could be guessed from a recording.
 */
export function clientTlsOptions(
  security: ClientSecurity = {},
): Pick<ConnectionOptions, 'minVersion' | 'rejectUnauthorized' | 'servername'> &
  Pick<ClientSecurity, 'ca' | 'cert' | 'key'> {
  const { ca, cert, key, serverName } = security;
  return {
    ca,
    cert,
    key,
    minVersion: 'TLSv1.2',
    rejectUnauthorized: true,
    ...(serverName && { servername: serverName }),
  };
}
