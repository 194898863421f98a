// The gateway's own messages to the clients of the embedded broker.
import type { Aedes } from 'aedes';
import { isFields } from '../../../src/util/value.js';
import type { BoundedStream } from '../bounded-stream.js';
import { publishPacket } from '../packets.js';
import type { Sessions } from './sessions.js';

/** While this much is on its way to subscribers, further requests wait. */
const MAX_UNDELIVERED_BYTES = 1 << 20;
/** A larger response goes through aedes, and so counts as on its way. */
const MAX_DIRECT_BYTES = 4096;
const LAST_PACKET_ID = 65_535;

export class BrokerPublisher {
  readonly #waiting: (() => void)[] = [];
  readonly #deliveries = new Set<Promise<void>>();
  #undeliveredBytes = 0;

  constructor(
    private readonly aedes: Aedes,
    private readonly sessions: Sessions,
    private readonly streams: WeakMap<object, BoundedStream>,
  ) {}

  /** Always at QoS 1, which a subscription at QoS 0 lowers. Never rejects. */
  publish(topic: string, payload: Buffer): Promise<void> {
    this.#undeliveredBytes += payload.length;
    const delivery: Promise<void> = new Promise((resolve) =>
      this.aedes.publish({ cmd: 'publish', topic, payload, qos: 1, dup: false, retain: false }, () => {
        this.#deliveries.delete(delivery);
        this.#undeliveredBytes -= payload.length;
        this.#releaseWaiting();
        resolve();
      }),
    );
    this.#deliveries.add(delivery);
    return delivery;
  }

  /**
   * Like `publish`. If no session has to keep the response and it overtakes nothing, it is written at once, and so
   * leaves in one segment with the acknowledgement of its request.
   */
  respond(topic: string, payload: Buffer): void {
    const mayWriteAtOnce = payload.length <= MAX_DIRECT_BYTES && this.#deliveries.size === 0;
    const sessions = mayWriteAtOnce ? this.sessions.listeners(topic, () => true) : undefined;
    if (!sessions || sessions.some(({ persistent }) => persistent)) return void this.publish(topic, payload);
    for (const session of sessions) {
      const { connection } = session;
      const stream = connection && this.streams.get(connection);
      if (!connection || !stream?.writable) continue;
      const id = session.qosFor(topic, 1) > 0 ? takePacketId(connection) : undefined;
      stream.write(publishPacket(topic, payload, id));
    }
  }

  /** Runs work that may publish, in order, once little enough is on its way. */
  whenReady(work: () => void): void {
    this.#waiting.push(work);
    this.#releaseWaiting();
  }

  async drain(): Promise<void> {
    await Promise.all(this.#deliveries);
  }

  #releaseWaiting(): void {
    while (this.#waiting.length > 0 && this.#undeliveredBytes < MAX_UNDELIVERED_BYTES)
      this.#waiting.shift()?.();
  }
}

/** From the counter that aedes keeps in each client, so that no two messages in flight have one ID. */
function takePacketId(client: object): number {
  if (!isFields(client) || typeof client._nextId !== 'number')
    throw new Error('this version of aedes numbers its packets in another way');
  const id = client._nextId;
  client._nextId = (id % LAST_PACKET_ID) + 1;
  return id;
}
