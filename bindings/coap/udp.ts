import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { listenError, messageOf } from '../../src/protocol/errors.js';
import type { Logger } from '../../src/protocol/logger.js';
import { Batcher } from './batcher.js';
import type { PeerEndpoint } from './peer-endpoint.js';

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

class UdpRemote implements PeerEndpoint {
  readonly key: string;
  readonly address: string;

  constructor(
    private readonly listener: UdpListener,
    private readonly from: RemoteInfo,
  ) {
    const { address, port } = from;
    this.key = `${address} ${port}`;
    // A dual-stack socket reports an IPv4 peer in IPv6 form.
    const mapped = address.startsWith(MAPPED_PREFIX) && address.includes('.');
    this.address = mapped ? address.slice(MAPPED_PREFIX.length) : address;
  }

  send(datagram: Buffer): void {
    this.listener.send(datagram, this.from);
  }
}

export class UdpListener {
  readonly port: number;
  #open = true;
  readonly #departures = new Batcher<Datagram>((datagrams) => {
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

  serve(receive: (remote: PeerEndpoint, datagram: Buffer) => void, logger: Logger): void {
    this.socket.on('error', (error) => logger.warn({ cause: messageOf(error) }, 'cannot receive a datagram'));
    const arrivals = new Batcher<Datagram>((datagrams) => {
      for (const { bytes, peer } of datagrams) if (this.#open) receive(new UdpRemote(this, peer), bytes);
      this.#departures.flush();
    });
    this.socket.on('message', (bytes, peer) => {
      // Nothing can be sent to port 0.
      if (peer.port !== 0) arrivals.add({ bytes, peer });
    });
  }

  /** A datagram that cannot be sent is as good as lost on the way. */
  send(bytes: Buffer, peer: RemoteInfo): void {
    if (this.#open) this.#departures.add({ bytes, peer });
  }

  async close(): Promise<void> {
    this.#open = false;
    this.#departures.flush();
    // Closing would cancel a datagram that is still queued.
    await nextTurn();
    await new Promise<void>((closed) => this.socket.close(closed));
  }
}
