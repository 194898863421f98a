import { once } from 'node:events';
import type { Server, Socket } from 'node:net';
import type { Binding, BindingContext } from '../src/protocol/binding.js';
import { listenError, messageOf } from '../src/protocol/errors.js';
import { PeerQuota } from './peer-quota.js';
import { urlOf } from '../src/protocol/network.js';

const PORT_SETTINGS = {
  http: 'http.port',
  https: 'http.tlsPort',
  mqtt: 'mqtt.port',
  mqtts: 'mqtt.tlsPort',
  ws: 'mqtt.wsPort',
  wss: 'mqtt.wssPort',
} as const;

export interface ListenerSettings {
  readonly host: string;
  readonly port: number;
  readonly tlsPort?: number;
  /** The origins of the web pages that may connect. */
  readonly allowedOrigins?: readonly string[];
}

/** The TCP listeners of one binding: caps their connections, and ends those whose credential changes. */
export class Connections {
  /** One for each listener, with the port really bound. */
  readonly urls: string[] = [];
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #identities = new Map<Socket, string>();
  readonly #stopWatching: () => void;

  constructor(private readonly context: Pick<BindingContext, 'authenticator' | 'limits' | 'logger'>) {
    this.#stopWatching = context.authenticator.onCredentialChange((changed) => {
      for (const [socket, identity] of this.#identities) if (identity === changed) socket.destroy();
    });
  }

  async listen(
    server: Server,
    scheme: keyof typeof PORT_SETTINGS,
    host: string,
    port: number,
  ): Promise<void> {
    const setting = PORT_SETTINGS[scheme];
    const { limits, logger } = this.context;
    const quota = new PeerQuota(limits, limits.connections, limits.connectionsPerPeer);
    server.maxConnections = limits.connections;
    server.on('connection', (socket) => this.#admit(socket, quota));
    // Node reports a handshake that timed out, but leaves its socket open.
    server.on('tlsClientError', (_error: Error, socket: Socket) => socket.destroy());
    try {
      await once(server.listen(port, host), 'listening');
    } catch (error) {
      throw listenError(setting, host, port, error);
    }
    server.on('error', (error) => logger.warn({ setting, cause: messageOf(error) }, 'cannot accept'));
    this.#servers.push(server);
    const bound = server.address();
    this.urls.push(urlOf(scheme, host, typeof bound === 'object' && bound ? bound.port : port));
  }

  /** From now on, the socket is destroyed when this identity's credential changes. */
  bindIdentity(socket: Socket, identity: string): void {
    if (socket.destroyed) return;
    if (!this.#identities.has(socket)) socket.once('close', () => this.#identities.delete(socket));
    this.#identities.set(socket, identity);
  }

  /** Stops accepting, lets `drain` answer what is in flight, then destroys the connections that are left. */
  async close(drain?: () => Promise<void>): Promise<void> {
    const closed = this.#servers.splice(0).map((server) => new Promise((done) => server.close(done)));
    try {
      await drain?.();
    } finally {
      this.#stopWatching();
      for (const socket of this.#sockets) socket.destroy();
      await Promise.all(closed);
    }
  }

  #admit(socket: Socket, quota: PeerQuota): void {
    const address = socket.remoteAddress;
    // No address: the peer has already gone.
    if (address === undefined) return void socket.destroy();
    // Only the cap for one peer is checked here. Node enforces the total, as `maxConnections`.
    if (!quota.isWithinShare(address)) {
      this.context.logger.debug({ address }, 'too many connections from one peer');
      return void socket.destroy();
    }
    quota.take(address);
    this.#sockets.add(socket);
    socket.once('close', () => {
      this.#sockets.delete(socket);
      quota.release(address);
    });
  }
}

/** Resolves to the binding once it listens. If a port cannot be opened, closes those that were. */
export async function whenListening<T extends Binding>(binding: T, listening: Promise<void>): Promise<T> {
  await listening.catch((error: unknown) => binding.close().then(() => Promise.reject(error)));
  return binding;
}
