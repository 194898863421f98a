// The store that aedes expects. Its own is unbounded, and keeps subscriptions that were refused.
import { Readable } from 'node:stream';
import type { AedesPublishPacket, Client, PubrelPacket } from 'aedes';
import { matches, ROOT } from '../topics.js';
import { type Queued, type MqttSession, type Sessions, weightOf } from './sessions.js';

export const MAX_RETAINED_BYTES = 1 << 20;
export const MAX_HALF_RECEIVED = 256;
/** Subscriptions whose retained messages are still being sent. aedes takes the next one without waiting. */
const MAX_REPLAYS = 1024;

type WithClientId = Pick<Client, 'id'>;
type WithMessageId = Pick<PubrelPacket, 'messageId'>;

export class Persistence {
  /** Oldest first. */
  readonly #retained = new Map<string, { packet: AedesPublishPacket; levels: string[] }>();
  #retainedBytes = 0;
  #replays = 0;

  // Subscriptions are recorded as they are authorized, and a will lives with its connection.
  readonly addSubscriptions = nothing;
  readonly removeSubscriptions = nothing;
  readonly cleanSubscriptions = nothing;
  readonly putWill = nothing;
  readonly delWill = nothing;
  readonly streamWill = (): Readable => Readable.from([]);
  readonly setup = nothing;

  constructor(private readonly sessions: Sessions) {}

  async storeRetained(packet: AedesPublishPacket): Promise<void> {
    if (packet.topic.startsWith(ROOT)) return;
    this.#release(packet.topic);
    if (packet.payload.length === 0) return;
    this.#retained.set(packet.topic, { packet: copyOf(packet), levels: packet.topic.split('/') });
    this.#retainedBytes += weightOf(packet);
    for (const oldest of this.#retained.keys()) {
      if (this.#retainedBytes <= MAX_RETAINED_BYTES) break;
      this.#release(oldest);
    }
  }

  createRetainedStreamCombi(topics: string[]): Readable {
    if (this.#replays >= MAX_REPLAYS) return Readable.from([]);
    this.#replays++;
    const filters = topics.map((topic) => topic.split('/'));
    const found = [...this.#retained.values()].filter(({ levels }) =>
      filters.some((filter) => matches(filter, levels)),
    );
    return Readable.from(found.map(({ packet }) => packet)).once('close', () => this.#replays--);
  }

  async subscriptionsByClient({ id }: WithClientId): Promise<{ topic: string; qos: number }[]> {
    return [...(this.sessions.get(id)?.subscriptions.values() ?? [])].map(({ topic, qos }) => ({
      topic,
      qos,
    }));
  }

  /** The sessions to queue a message for. Requests are never queued: they would run long after timing out. */
  async subscriptionsByTopic(topic: string): Promise<MqttSession[]> {
    if (topic.startsWith(`${ROOT}req/`)) return [];
    return this.sessions.listeners(topic, ({ session, qos }) => session.persistent && qos > 0);
  }

  async outgoingEnqueueCombi(sessions: MqttSession[], packet: AedesPublishPacket): Promise<void> {
    if (sessions.length === 0) return;
    const kept = { ...copyOf(packet), retain: false };
    for (const session of sessions) this.sessions.enqueue(session, kept);
  }

  /** Notes the packet ID under which a message was sent, or that its PUBREL is now due. */
  async outgoingUpdate(client: WithClientId, sent: AedesPublishPacket | PubrelPacket): Promise<void> {
    if (sent.cmd === 'pubrel') {
      const queued = this.#sentAs(client, sent);
      if (queued) queued.packet = sent;
      return;
    }
    for (const queued of this.#queueOf(client)) {
      if (queued.packet.cmd !== 'publish' || queued.packet.brokerCounter !== sent.brokerCounter) continue;
      queued.packet = { ...queued.packet, messageId: sent.messageId, dup: true };
      return;
    }
  }

  async outgoingClearMessageId(client: WithClientId, packet: WithMessageId): Promise<void> {
    const queued = this.#sentAs(client, packet);
    if (queued) this.sessions.dequeue(queued);
  }

  outgoingStream(client: WithClientId): Readable {
    return Readable.from([...this.#queueOf(client)].map(({ packet }) => packet));
  }

  async incomingStorePacket({ id }: WithClientId, { messageId }: WithMessageId): Promise<void> {
    const received = this.sessions.get(id)?.received;
    if (!received || received.size >= MAX_HALF_RECEIVED) throw new Error('too many QoS 2 messages are open');
    received.add(messageId);
  }

  async incomingGetPacket({ id }: WithClientId, packet: WithMessageId): Promise<WithMessageId> {
    if (!this.sessions.get(id)?.received.has(packet.messageId)) throw new Error('no such packet');
    return packet;
  }

  async incomingDelPacket({ id }: WithClientId, { messageId }: WithMessageId): Promise<void> {
    this.sessions.get(id)?.received.delete(messageId);
  }

  #queueOf({ id }: WithClientId): Iterable<Queued> {
    return this.sessions.get(id)?.queue ?? [];
  }

  #sentAs(client: WithClientId, { messageId }: WithMessageId): Queued | undefined {
    if (messageId === undefined) return undefined;
    for (const queued of this.#queueOf(client)) if (queued.packet.messageId === messageId) return queued;
    return undefined;
  }

  #release(topic: string): void {
    const packet = this.#retained.get(topic)?.packet;
    if (packet) this.#retainedBytes -= weightOf(packet);
    this.#retained.delete(topic);
  }
}

// aedes insists on an async function for `setup`.
async function nothing(): Promise<void> {}

// Copies the payload, which is a slice of a larger buffer and would keep all of that alive.
function copyOf(packet: AedesPublishPacket): AedesPublishPacket {
  const payload = Buffer.alloc(Buffer.byteLength(packet.payload), packet.payload);
  return { ...packet, payload };
}
