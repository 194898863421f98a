import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { listenError, messageOf } from '../../src/protocol/errors.js';
import type { Logger } from '../../src/protocol/logger.js';
import { Batcher } from './batcher.js';
import type { PeerEndpoint, Receiver } from './peer-endpoint.js';

const MAPPED_PREFIX = '::ffff:';

/** A socket for literal addresses only. Node's own look-up would delay each datagram by a tick. */
export function udpSocket(family: number): Socket {
  return createSocket({
    type: family === 6 ? 'udp6' : 'udp4',
    lookup: (address, _options, found) => found(null, address, family),
  });
}

interface Datagram {
  readonly bytes: Buffer;
  readonly peer: RemoteInfo;
}

export class UdpListener {
  readonly port: number;
  #open = true;
  readonly #outgoing = new Batcher<Datagram>((datagrams) => {
    for (const { bytes, peer } of datagrams) this.socket.send(bytes, peer.port, peer.address);
  });

  private constructor(private readonly socket: Socket) {
    this.port = socket.address().port;
  }

  /** `setting` is the key to name on failure. The host `::` takes IPv4 as well. */
  static async open(setting: string, host: string, port: number): Promise<UdpListener> {
    let socket: Socket | undefined;
    try {
      const { address, family } = isIP(host) ? { address: host, family: isIP(host) } : await lookup(host);
      socket = udpSocket(family);
      const listening = once(socket, 'listening');
      socket.bind({ address, port, exclusive: true });
      await listening;
      return new UdpListener(socket);
    } catch (error) {
      socket?.close();
      throw listenError(setting, host, port, error);
    }
  }

  serve(receiver: Pick<Receiver, 'receive'>, logger: Logger): void {
    this.socket.on('error', (error) => logger.warn({ cause: messageOf(error) }, 'cannot receive a datagram'));
    const incoming = new Batcher<Datagram>((datagrams) => {
      for (const { bytes, peer } of datagrams)
        if (this.#open) receiver.receive(this.#endpointOf(peer), bytes);
      this.#outgoing.flush();
    });
    this.socket.on('message', (bytes, peer) => {
      // Nothing can be sent to port 0.
      if (peer.port !== 0) incoming.add({ bytes, peer });
    });
  }

  #endpointOf(peer: RemoteInfo): PeerEndpoint {
    const { address, port } = peer;
    // A dual-stack socket reports an IPv4 peer in IPv6 form.
    const mapped = address.startsWith(MAPPED_PREFIX) && address.includes('.');
    const send = (bytes: Buffer): void => {
      if (this.#open) this.#outgoing.add({ bytes, peer });
    };
    return {
      key: `${address} ${port}`,
      address: mapped ? address.slice(MAPPED_PREFIX.length) : address,
      send,
    };
  }

  async close(): Promise<void> {
    this.#open = false;
    this.#outgoing.flush();
    // Closing would cancel a datagram that is still queued.
    await nextTurn();
    await new Promise<void>((closed) => this.socket.close(closed));
  }
}
