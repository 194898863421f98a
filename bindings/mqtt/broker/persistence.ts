// The store that aedes expects. Its own is unbounded, and keeps subscriptions that were refused.
import { Readable } from 'node:stream';
import type { AedesPublishPacket, Client, PubrelPacket } from 'aedes';
import { ROOT } from '../topics.js';
import type { RetainedMessages } from './retained.js';
import type { SavedState } from './saved-state.js';
import type { MqttSession, Queued } from './session.js';
import type { Sessions } from './sessions.js';
import { packetOf, storedFrom } from './stored-message.js';

/** aedes sets Session Present only for a session with a subscription, so one without any is given this, which is then refused. */
export const PLACEHOLDER_SUBSCRIPTION = { topic: '$session', qos: 0 } as const;
export const MAX_HALF_RECEIVED = 256;
/** Subscriptions whose retained messages are still being sent. aedes takes the next one without waiting. */
const MAX_REPLAYS = 1024;

type WithClientId = Pick<Client, 'id'>;
type WithMessageId = Pick<PubrelPacket, 'messageId'>;

export class Persistence {
  #replays = 0;

  // Subscriptions and retained messages are recorded as they are authorized, and a will lives with its connection.
  readonly storeRetained = nothing;
  readonly addSubscriptions = nothing;
  readonly removeSubscriptions = nothing;
  readonly cleanSubscriptions = nothing;
  readonly putWill = nothing;
  readonly delWill = nothing;
  readonly streamWill = (): Readable => Readable.from([]);
  readonly setup = nothing;

  constructor(
    private readonly sessions: Sessions,
    private readonly retained: RetainedMessages,
    private readonly saved: SavedState,
  ) {}

  createRetainedStreamCombi(topics: string[]): Readable {
    if (this.#replays >= MAX_REPLAYS) return Readable.from([]);
    this.#replays++;
    return Readable.from(this.retained.matching(topics)).once('close', () => this.#replays--);
  }

  async subscriptionsByClient({ id }: WithClientId): Promise<{ topic: string; qos: number }[]> {
    const session = this.sessions.get(id);
    if (!session?.resumed) return [];
    if (session.subscriptions.size === 0) return [PLACEHOLDER_SUBSCRIPTION];
    return [...session.subscriptions.values()].map(({ topic, qos }) => ({ topic, qos }));
  }

  /** The sessions to queue a message for. Requests are never queued: they would run long after timing out. */
  async subscriptionsByTopic(topic: string): Promise<MqttSession[]> {
    if (topic.startsWith(`${ROOT}req/`)) return [];
    return this.sessions.listeners(topic, ({ session, qos }) => session.persistent && qos > 0);
  }

  async outgoingEnqueueCombi(sessions: MqttSession[], packet: AedesPublishPacket): Promise<void> {
    if (sessions.length === 0) return;
    const kept = packetOf(storedFrom(packet), packet.brokerCounter);
    for (const session of sessions) {
      // It may have been dropped since it was found.
      if (this.sessions.get(session.id) !== session) continue;
      this.sessions.enqueue(session, { ...kept, qos: session.qosFor(kept.topic, kept.qos) });
    }
  }

  /** Notes the packet ID under which a message was sent, or that its PUBREL is now due. */
  async outgoingUpdate(client: WithClientId, sent: AedesPublishPacket | PubrelPacket): Promise<void> {
    if (sent.cmd === 'pubrel') {
      const queued = this.#sentAs(client, sent);
      if (queued) this.#update(queued, sent);
      return;
    }
    for (const queued of this.#queueOf(client)) {
      if (queued.packet.cmd !== 'publish' || queued.packet.brokerCounter !== sent.brokerCounter) continue;
      return this.#update(queued, { ...queued.packet, messageId: sent.messageId, dup: true });
    }
  }

  async outgoingClearMessageId(client: WithClientId, packet: WithMessageId): Promise<void> {
    const queued = this.#sentAs(client, packet);
    if (queued) this.sessions.dequeue(queued);
  }

  outgoingStream(client: WithClientId): Readable {
    return Readable.from([...this.#queueOf(client)].map(({ packet }) => packet));
  }

  async incomingStorePacket({ id }: WithClientId, { messageId = 0 }: WithMessageId): Promise<void> {
    const session = this.sessions.get(id);
    if (!session || session.received.size >= MAX_HALF_RECEIVED)
      throw new Error('too many QoS 2 messages are open');
    if (session.received.has(messageId)) return;
    const received = this.sessions.addReceived(session, messageId);
    if (session.persistent) this.saved.put(received);
  }

  async incomingGetPacket({ id }: WithClientId, packet: WithMessageId): Promise<WithMessageId> {
    if (!this.sessions.get(id)?.received.has(packet.messageId ?? 0)) throw new Error('no such packet');
    return packet;
  }

  async incomingDelPacket({ id }: WithClientId, { messageId = 0 }: WithMessageId): Promise<void> {
    const open = this.sessions.get(id)?.received;
    const received = open?.get(messageId);
    if (received) this.saved.remove(received);
    open?.delete(messageId);
  }

  #update(queued: Queued, packet: Queued['packet']): void {
    queued.packet = packet;
    this.saved.put(queued);
  }

  #queueOf({ id }: WithClientId): Iterable<Queued> {
    return this.sessions.get(id)?.queue ?? [];
  }

  #sentAs(client: WithClientId, { messageId }: WithMessageId): Queued | undefined {
    if (messageId === undefined) return undefined;
    for (const queued of this.#queueOf(client)) if (queued.packet.messageId === messageId) return queued;
    return undefined;
  }
}

// aedes insists on an async function for `setup`.
async function nothing(): Promise<void> {}
