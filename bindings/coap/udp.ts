import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { listenError } from '../../src/protocol/errors.js';
import type { Logger } from '../../src/protocol/logger.js';
import { Batcher } from './batcher.js';
import type { PeerEndpoint, Receiver } from './peer-endpoint.js';
import { bindSocket, type BoundSocket, type UdpRoute } from './udp-socket.js';

const MAPPED_PREFIX = '::ffff:';

interface Datagram {
  readonly bytes: Buffer;
  readonly route: UdpRoute;
}

export class UdpListener {
  /** Undefined once it is closed. */
  #socket: BoundSocket | undefined;
  readonly #outgoing = new Batcher<Datagram>((datagrams) => {
    for (const { bytes, route } of datagrams) this.#socket?.send(bytes, route);
  });
  readonly #incoming = new Batcher<Datagram>((datagrams) => {
    for (const { bytes, route } of datagrams) {
      if (this.#socket) this.receiver.receive(this.#endpointOf(route), bytes);
    }
    this.#outgoing.flush();
  });

  constructor(
    private readonly receiver: Pick<Receiver, 'receive'>,
    private readonly logger: Logger,
  ) {}

  /** Resolves to the port that was bound. `setting` is the key to name on failure. The host `::` takes IPv4 as well. */
  async listen(setting: string, host: string, port: number): Promise<number> {
    const receive = (bytes: Buffer, route: UdpRoute): void => {
      // Nothing can be sent to port 0.
      if (route.port !== 0) this.#incoming.add({ bytes, route });
    };
    try {
      const { address, family } = isIP(host) ? { address: host, family: isIP(host) } : await lookup(host);
      this.#socket = await bindSocket({ address, family, port, receive, logger: this.logger });
      return this.#socket.port;
    } catch (error) {
      throw listenError(setting, host, port, error);
    }
  }

  async close(): Promise<void> {
    this.#outgoing.flush();
    const socket = this.#socket;
    this.#socket = undefined;
    await socket?.close();
  }

  #endpointOf(route: UdpRoute): PeerEndpoint {
    const { address, port, local } = route;
    // A dual-stack socket reports an IPv4 peer in IPv6 form.
    const mapped = address.startsWith(MAPPED_PREFIX) && address.includes('.');
    return {
      key: local === undefined ? `${address} ${port}` : `${address} ${port} ${local}`,
      address: mapped ? address.slice(MAPPED_PREFIX.length) : address,
      send: (bytes) => this.#outgoing.add({ bytes, route }),
    };
  }
}
