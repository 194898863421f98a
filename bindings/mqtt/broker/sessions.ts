// The sessions of the embedded broker, their limits, and the index of their subscriptions.
import type { AedesPublishPacket, PubrelPacket } from 'aedes';
import type { Peer } from '../../../src/protocol/binding.js';
import { matches, splitTopic } from '../topics.js';
import type { QoS, Saveable, SavedState } from './saved-state.js';
import { MqttSession, Queued, SessionPool, type Subscription } from './session.js';
import { addresseeOf, type TopicAuthorizer } from './topic-authorizer.js';

export const SESSION_LIMITS = {
  subscriptions: 1024,
  queuedMessages: 256,
  /** The remaining limits are totals: once for anonymous clients, and once for authenticated ones. */
  offlineSessions: 1024,
  allSubscriptions: 16_384,
  allQueuedBytes: 2 << 20,
} as const;

/** A restart also turns the sessions of connected clients into stored ones. */
const MAX_RESTORED = 2 * SESSION_LIMITS.offlineSessions;
/** The index key for filters that name no addressee. No topic level can equal it. */
const ANYBODY = '#';

export class Sessions {
  readonly #byId = new Map<string, MqttSession>();
  readonly #byAddressee = new Map<string, Set<Subscription>>();
  readonly #anonymous = new SessionPool();
  readonly #authenticated = new SessionPool();
  #fanOut: number | undefined;

  constructor(
    private readonly authorizer: TopicAuthorizer,
    private readonly saved: SavedState,
  ) {}

  get(id: string): MqttSession | undefined {
    return this.#byId.get(id);
  }

  open(id: string, persistent: boolean, peer: Peer, connection: object): MqttSession {
    const earlier = this.#byId.get(id);
    const session = earlier?.persistent && persistent ? earlier : this.#create(id, persistent, peer);
    session.resumed = session === earlier;
    if (!session.resumed) this.#save(session);
    session.pool.offline.delete(session);
    session.peer = peer;
    session.connection = connection;
    return session;
  }

  /** Makes a session that was saved, with those of its subscriptions that are still allowed. */
  restore(
    id: string,
    peer: Peer,
    subscriptions: readonly { topic: string; qos: QoS }[],
  ): MqttSession | undefined {
    if (this.#poolOf(peer).offline.size >= MAX_RESTORED) return undefined;
    const session = this.#create(id, true, peer);
    session.pool.offline.add(session);
    for (const { topic, qos } of subscriptions)
      if (this.authorizer.maySubscribe(topic, peer)) this.#index(session, topic, qos);
    return session;
  }

  leave(session: MqttSession, connection: object): void {
    if (session.connection !== connection) return;
    if (!session.persistent) return this.#drop(session);
    const { offline } = session.pool;
    session.connection = undefined;
    offline.add(session);
    const [oldest] = offline;
    if (oldest && offline.size > SESSION_LIMITS.offlineSessions) this.#drop(oldest);
  }

  revoke(identity: string): void {
    for (const session of this.#byId.values()) {
      if (session.peer.identity !== identity) continue;
      session.revoked = true;
      this.#drop(session);
    }
  }

  /** False if there is no room for it. */
  subscribe(session: MqttSession, topic: string, qos: QoS): boolean {
    const { pool, subscriptions } = session;
    if (subscriptions.get(topic)?.qos === qos) return true;
    this.unsubscribe(session, topic);
    if (session.connection === undefined || subscriptions.size >= SESSION_LIMITS.subscriptions) return false;
    for (const absent of pool.offline) {
      if (pool.subscriptions < SESSION_LIMITS.allSubscriptions) break;
      this.#drop(absent);
    }
    if (pool.subscriptions >= SESSION_LIMITS.allSubscriptions) return false;
    this.#index(session, topic, qos);
    this.#save(session);
    return true;
  }

  unsubscribe(session: MqttSession, topic: string): void {
    const subscription = session.subscriptions.get(topic);
    if (!subscription) return;
    const addressee = addresseeOf(subscription.levels) ?? ANYBODY;
    const others = this.#byAddressee.get(addressee);
    others?.delete(subscription);
    if (others?.size === 0) this.#byAddressee.delete(addressee);
    session.subscriptions.delete(topic);
    session.pool.subscriptions--;
    this.#save(session);
    this.#fanOut = undefined;
  }

  /** The most subscriptions that one message could match. */
  fanOut(): number {
    if (this.#fanOut !== undefined) return this.#fanOut;
    let most = 1;
    for (const { size } of this.#byAddressee.values()) most = Math.max(most, size);
    return (this.#fanOut = most + (this.#byAddressee.get(ANYBODY)?.size ?? 0));
  }

  /** The sessions with a `wanted` subscription to this topic that may receive it now. */
  listeners(topic: string, wanted: (subscription: Subscription) => boolean): MqttSession[] {
    return this.subscribers(topic, wanted).filter((session) =>
      this.authorizer.mayReceive(topic, session.peer),
    );
  }

  /** Like `listeners`, but the caller must authorize each. */
  subscribers(topic: string, wanted: (subscription: Subscription) => boolean = () => true): MqttSession[] {
    const levels = splitTopic(topic);
    const found = new Set<MqttSession>();
    for (const addressee of [addresseeOf(levels), ANYBODY])
      for (const subscription of this.#byAddressee.get(addressee ?? ANYBODY) ?? [])
        if (wanted(subscription) && matches(subscription.levels, levels)) found.add(subscription.session);
    return [...found];
  }

  /** When there is no room, the oldest messages go: first this session's own, if it holds much. */
  enqueue(session: MqttSession, packet: AedesPublishPacket): void {
    const { pool, queue } = session;
    this.saved.put(this.addQueued(session, packet));
    const [first] = queue;
    if (first && queue.size > SESSION_LIMITS.queuedMessages) this.dequeue(first);
    if (pool.queuedBytes <= SESSION_LIMITS.allQueuedBytes) return;
    let own = [...queue].reduce((sum, { bytes }) => sum + bytes, 0);
    for (const oldest of queue) {
      const isLarge = queue.size > 1 && own > SESSION_LIMITS.allQueuedBytes / 4;
      if (!isLarge || pool.queuedBytes <= SESSION_LIMITS.allQueuedBytes) break;
      own -= oldest.bytes;
      this.dequeue(oldest);
    }
    for (const oldest of pool.queued) {
      if (pool.queuedBytes <= SESSION_LIMITS.allQueuedBytes) break;
      this.dequeue(oldest);
    }
  }

  /** Like `enqueue`, but it saves nothing and applies no limit. */
  addQueued(session: MqttSession, packet: AedesPublishPacket | PubrelPacket): Queued {
    const queued = new Queued(session, packet);
    session.queue.add(queued);
    session.pool.queued.add(queued);
    session.pool.queuedBytes += queued.bytes;
    return queued;
  }

  /** Notes a QoS 2 message whose PUBREL is due. */
  addReceived(session: MqttSession, messageId: number): Saveable {
    const received: Saveable = { toRecord: () => ({ kind: 'received', session: session.id, messageId }) };
    session.received.set(messageId, received);
    return received;
  }

  dequeue(queued: Queued): void {
    this.saved.remove(queued);
    const { pool, queue } = queued.session;
    queue.delete(queued);
    if (pool.queued.delete(queued)) pool.queuedBytes -= queued.bytes;
  }

  #poolOf(peer: Peer): SessionPool {
    return peer.identity === undefined ? this.#anonymous : this.#authenticated;
  }

  /** Replaces any session with this ID. */
  #create(id: string, persistent: boolean, peer: Peer): MqttSession {
    const earlier = this.#byId.get(id);
    if (earlier) this.#drop(earlier);
    const session = new MqttSession(id, persistent, peer, this.#poolOf(peer), this.saved.ownerOf(peer));
    this.#byId.set(id, session);
    return session;
  }

  #index(session: MqttSession, topic: string, qos: QoS): void {
    const subscription = { session, topic, levels: topic.split('/'), qos };
    const addressee = addresseeOf(subscription.levels) ?? ANYBODY;
    this.#byAddressee.set(addressee, (this.#byAddressee.get(addressee) ?? new Set()).add(subscription));
    session.subscriptions.set(topic, subscription);
    session.pool.subscriptions++;
    this.#fanOut = undefined;
  }

  #save(session: MqttSession): void {
    if (session.persistent) this.saved.put(session);
  }

  #drop(session: MqttSession): void {
    for (const topic of session.subscriptions.keys()) this.unsubscribe(session, topic);
    for (const queued of session.queue) this.dequeue(queued);
    for (const item of [session, ...session.received.values()]) this.saved.remove(item);
    session.connection = undefined;
    session.pool.offline.delete(session);
    this.#byId.delete(session.id);
  }
}
