import { once } from 'node:events';
import type { Server, Socket } from 'node:net';
import type { Binding, BindingContext } from '../src/protocol/binding.js';
import { listenError, messageOf } from '../src/protocol/errors.js';
import { isLoopback, urlOf } from '../src/protocol/network.js';
import { ConnectionCaps } from './connection-caps.js';
import { countAbsent } from './peer-quota.js';

const PORT_SETTINGS = {
  http: 'http.port',
  https: 'http.tlsPort',
  mqtt: 'mqtt.port',
  mqtts: 'mqtt.tlsPort',
  ws: 'mqtt.wsPort',
  wss: 'mqtt.wssPort',
} as const;

const MAX_BACKLOG = 65_535;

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
  readonly #caps: ConnectionCaps[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #identities = new Map<Socket, string>();
  readonly #stopWatching: () => void;

  constructor(
    private readonly context: Pick<BindingContext, 'authenticator' | 'limits' | 'logger' | 'fleet'>,
  ) {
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
    const { limits, logger, fleet } = this.context;
    const isEncrypted = scheme === 'https' || scheme === 'mqtts' || scheme === 'wss';
    // Without TLS, only a peer on this machine can log in.
    const caps = new ConnectionCaps(limits, (address) =>
      isEncrypted || isLoopback(address) ? countAbsent(fleet, this.#identities.values()) : 0,
    );
    this.#caps.push(caps);
    server.maxConnections = limits.connections;
    server.on('connection', (socket) => this.#admit(socket, caps));
    // Node reports a handshake that timed out, but leaves its socket open.
    server.on('tlsClientError', (_error: Error, socket: Socket) => socket.destroy());
    try {
      // The kernel must queue a whole fleet that reconnects at once. Node's default is 511.
      await once(
        server.listen({ port, host, backlog: fleet && Math.min(limits.connections, MAX_BACKLOG) }),
        'listening',
      );
    } catch (error) {
      throw listenError(setting, host, port, error);
    }
    server.on('error', (error) => logger.warn({ setting, cause: messageOf(error) }, 'cannot accept'));
    this.#servers.push(server);
    const bound = server.address();
    this.urls.push(urlOf(scheme, host, typeof bound === 'object' && bound ? bound.port : port));
  }

  /** From now on, the socket is destroyed when this identity's credential changes. It also counts against its share. */
  bindIdentity(socket: Socket, identity: string): void {
    if (socket.destroyed || this.#identities.get(socket) === identity) return;
    const isGateway = this.context.fleet?.isGateway(identity);
    if (!this.#caps.every((caps) => caps.assign(socket, identity, isGateway))) return this.#refuse(socket);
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

  #admit(socket: Socket, caps: ConnectionCaps): void {
    const address = socket.remoteAddress;
    // No address: the peer has already gone.
    if (address === undefined) return void socket.destroy();
    if (!caps.admit(socket, address)) return this.#refuse(socket);
    this.#sockets.add(socket);
    socket.once('close', () => this.#sockets.delete(socket));
  }

  #refuse(socket: Socket): void {
    this.context.logger.debug({ address: socket.remoteAddress }, 'too many connections from one peer');
    socket.destroy();
  }
}

/** Resolves to the binding once it listens. If a port cannot be opened, closes those that were. */
export async function whenListening<T extends Binding>(binding: T, listening: Promise<void>): Promise<T> {
  await listening.catch((error: unknown) => binding.close().then(() => Promise.reject(error)));
  return binding;
}
