// The socket under a listener: Node's own, or the addon's where an answer must leave from a chosen address.
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../src/protocol/errors.js';
import type { Logger } from '../../src/protocol/logger.js';

/** The two ends of a datagram. */
export interface UdpRoute {
  readonly address: string;
  readonly port: number;
  /** Our own address, on a socket that listens on all of them. */
  readonly local?: string;
}

export interface BoundSocket {
  readonly port: number;
  send(bytes: Buffer, route: UdpRoute): void;
  close(): Promise<void>;
}

interface BindOptions {
  readonly address: string;
  readonly family: number;
  readonly port: number;
  readonly receive: (bytes: Buffer, route: UdpRoute) => void;
  readonly logger: Logger;
}

/** A socket for literal addresses only. Node's own look-up would delay each datagram by a tick. */
export function udpSocket(family: number): Socket {
  return createSocket({
    type: family === 6 ? 'udp6' : 'udp4',
    lookup: (address, _options, found) => found(null, address, family),
  });
}

export async function bindSocket(options: BindOptions): Promise<BoundSocket> {
  const isWildcard = /^[0.:]+$/.test(options.address);
  return (isWildcard ? await bindWithAddon(options) : undefined) ?? bindWithNode(options);
}

// A client drops an answer that comes from another address than it asked, and Node lets the kernel choose that.
async function bindWithAddon({
  address,
  port,
  receive,
  logger,
}: BindOptions): Promise<BoundSocket | undefined> {
  const addon = (await import('./dtls/addon.js')).loadUdpAddon();
  if (!addon) {
    logger.warn(
      { host: address },
      'without the addon, a CoAP answer may leave from another address than the one asked; build it, or set coap.host to one address',
    );
    return undefined;
  }
  const handle = {};
  return {
    port: addon.udpOpen(handle, address, port, (bytes, peer, peerPort, local) =>
      receive(bytes, { address: peer, port: peerPort, local }),
    ),
    send: (bytes, route) => addon.udpSend(handle, bytes, route.address, route.port, route.local ?? ''),
    close: async () => addon.udpClose(handle),
  };
}

async function bindWithNode({ address, family, port, receive, logger }: BindOptions): Promise<BoundSocket> {
  const socket = udpSocket(family);
  try {
    const listening = once(socket, 'listening');
    socket.bind({ address, port, exclusive: true });
    await listening;
  } catch (error) {
    socket.close();
    throw error;
  }
  socket.on('error', (error) => logger.warn({ cause: messageOf(error) }, 'cannot receive a datagram'));
  socket.on('message', receive);
  return {
    port: socket.address().port,
    send: (bytes, route) => socket.send(bytes, route.port, route.address),
    async close() {
      // Closing would cancel a datagram that is still queued.
      await nextTurn();
      await new Promise<void>((closed) => socket.close(closed));
    },
  };
}
