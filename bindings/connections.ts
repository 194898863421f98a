import { once } from 'node:events';
import type { Server, Socket } from 'node:net';
import type { BindingContext } from '../src/protocol/binding.js';
import { listenError, messageOf } from '../src/protocol/errors.js';
import { PeerQuota } from './peer-quota.js';

/** The TCP listeners of one binding: caps their connections, and ends those whose credential changes. */
export class Connections {
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #identities = new Map<Socket, string>();
  readonly #stopWatching: () => void;

  constructor(private readonly context: Pick<BindingContext, 'authenticator' | 'limits' | 'logger'>) {
    this.#stopWatching = context.authenticator.onCredentialChange((changed) => {
      for (const [socket, identity] of this.#identities) if (identity === changed) socket.destroy();
    });
  }

  /** Resolves to the port really bound. `setting` is the key to name on failure, such as `http.port`. */
  async listen(server: Server, setting: string, host: string, port: number): Promise<number> {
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
    return typeof bound === 'object' && bound ? bound.port : port;
  }

  /** From now on, the socket is destroyed when this identity's credential changes. */
  prove(socket: Socket, identity: string): void {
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
    // Node holds the listener to the cap for all.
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
