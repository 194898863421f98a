// A TCP proxy on loopback that holds everything back, and counts the bytes that cross it.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

export interface SlowLink {
  readonly port: number;
  /** In both directions, without the headers of TCP and IP. */
  bytes: number;
  /** While it is down, connections are ended and refused. */
  setUp(isUp: boolean): void;
  close(): void;
}

export async function startSlowLink(targetPort: number, roundTripMs: number): Promise<SlowLink> {
  const sockets = new Set<Socket>();
  let isUp = true;
  const pipe = (from: Socket, to: Socket): void => {
    sockets.add(from);
    from.on('error', () => {});
    // Timers of one length fire in the order in which they were set.
    from.on('data', (chunk) => {
      link.bytes += chunk.length;
      setTimeout(() => to.write(chunk), roundTripMs / 2);
    });
    from.on('close', () => {
      sockets.delete(from);
      setTimeout(() => to.destroy(), roundTripMs / 2);
    });
  };
  const server = createServer({ noDelay: true }, (near) => {
    if (!isUp) return void near.destroy();
    const far = connect({ host: '127.0.0.1', port: targetPort, noDelay: true });
    pipe(near, far);
    pipe(far, near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = server.address();
  const link: SlowLink = {
    port: typeof address === 'object' ? (address?.port ?? 0) : 0,
    bytes: 0,
    setUp(up) {
      isUp = up;
      if (!up) for (const socket of sockets) socket.destroy();
    },
    close() {
      link.setUp(false);
      server.close();
    },
  };
  return link;
}
