import type { BindingContext } from '../../src/protocol/binding.js';
import { withTimeout } from '../../src/util/timeout.js';
import { Block1Receiver } from './block1-receiver.js';
import { Block2Sender } from './block2-sender.js';
import { Observers } from './observers.js';
import type { Receiver } from './peer-endpoint.js';
import { RequestLayer } from './request-layer.js';
import { Sender } from './sender.js';
import { ServerMessageLayer } from './server-message-layer.js';

const CLOSE_TIMEOUT_MS = 10_000;

/**
 * The server above UDP (udp.ts) and DTLS (dtls/server.ts). A request passes these layers, in this order:
 *
 * 1. `ServerMessageLayer` parses and acknowledges it, and answers duplicates.
 * 2. `RequestLayer` checks its options, and takes it through the rest.
 * 3. `Block2Sender` answers a request for a later block. On the way back, it splits a large response.
 * 4. `Block1Receiver` collects a payload that comes in blocks.
 * 5. `Observers` registers or cancels an observation.
 * 6. `context.handler` gets the primitive (request.ts) and returns the response (response.ts).
 */
export function createServerStack(context: BindingContext): Receiver & { close(): Promise<void> } {
  const { limits } = context;
  const sender = new Sender(limits);
  const observers = new Observers(context, sender);
  const block1 = new Block1Receiver(limits);
  const block2 = new Block2Sender(limits);
  const messages = new ServerMessageLayer(
    limits,
    sender,
    new RequestLayer(context, block2, block1, observers),
  );
  return {
    receive: (remote, datagram) => messages.receive(remote, datagram),
    forget: (remote) => observers.forget(remote),
    observing: () => observers.remoteKeys(),
    async close() {
      await withTimeout(messages.drain(), CLOSE_TIMEOUT_MS, Error).catch(() => undefined);
      observers.forget();
      for (const part of [block1.transfers, block2.transfers, sender]) part.close();
    },
  };
}
