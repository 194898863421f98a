// What the embedded broker keeps for each client: subscriptions, and messages that are not yet acknowledged.
import type { AedesPublishPacket, PubrelPacket } from 'aedes';
import type { Peer } from '../../../src/protocol/binding.js';
import { matches } from '../topics.js';
import { addresseeOf, type TopicAuthorizer } from './topic-authorizer.js';

export const SESSION_LIMITS = {
  subscriptions: 1024,
  queuedMessages: 256,
  /** The remaining limits are totals: once for anonymous clients, and once for authenticated ones. */
  offlineSessions: 1024,
  allSubscriptions: 16_384,
  allQueuedBytes: 2 << 20,
} as const;

const MESSAGE_OVERHEAD = 300;
/** The index key for filters that name no addressee. No topic level can equal it. */
const ANYBODY = '#';

export interface Subscription {
  readonly session: MqttSession;
  readonly topic: string;
  readonly levels: readonly string[];
  readonly qos: number;
}

export interface Queued {
  readonly session: MqttSession;
  readonly bytes: number;
  packet: AedesPublishPacket | PubrelPacket;
}

/** What one class of clients holds. Each set has its oldest first. */
class SessionPool {
  readonly offline = new Set<MqttSession>();
  readonly queued = new Set<Queued>();
  queuedBytes = 0;
  subscriptions = 0;
}

export class MqttSession {
  readonly subscriptions = new Map<string, Subscription>();
  readonly queue = new Set<Queued>();
  /** The IDs of QoS 2 messages that await their PUBREL. */
  readonly received = new Set<number | undefined>();
  /** The connection that uses it now. */
  connection: object | undefined;
  /** Its credential has changed. */
  revoked = false;

  constructor(
    readonly id: string,
    readonly persistent: boolean,
    public peer: Peer,
    readonly pool: SessionPool,
  ) {}
}

export class Sessions {
  readonly #byId = new Map<string, MqttSession>();
  readonly #byAddressee = new Map<string, Set<Subscription>>();
  readonly #anonymous = new SessionPool();
  readonly #authenticated = new SessionPool();
  #fanOut: number | undefined;

  constructor(private readonly authorizer: TopicAuthorizer) {}

  get(id: string): MqttSession | undefined {
    return this.#byId.get(id);
  }

  open(id: string, persistent: boolean, peer: Peer, connection: object): MqttSession {
    let session = this.#byId.get(id);
    if (!session?.persistent || !persistent) {
      if (session) this.#drop(session);
      const pool = peer.identity === undefined ? this.#anonymous : this.#authenticated;
      session = new MqttSession(id, persistent, peer, pool);
      this.#byId.set(id, session);
    }
    session.pool.offline.delete(session);
    session.peer = peer;
    session.connection = connection;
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
  subscribe(session: MqttSession, topic: string, qos: number): boolean {
    const { pool, subscriptions } = session;
    this.unsubscribe(session, topic);
    if (session.connection === undefined || subscriptions.size >= SESSION_LIMITS.subscriptions) return false;
    for (const absent of pool.offline) {
      if (pool.subscriptions < SESSION_LIMITS.allSubscriptions) break;
      this.#drop(absent);
    }
    if (pool.subscriptions >= SESSION_LIMITS.allSubscriptions) return false;
    const subscription = { session, topic, levels: topic.split('/'), qos };
    const addressee = addresseeOf(subscription.levels) ?? ANYBODY;
    this.#byAddressee.set(addressee, (this.#byAddressee.get(addressee) ?? new Set()).add(subscription));
    subscriptions.set(topic, subscription);
    pool.subscriptions++;
    this.#fanOut = undefined;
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
    const levels = topic.split('/');
    const found = new Set<MqttSession>();
    for (const addressee of [addresseeOf(levels), ANYBODY])
      for (const subscription of this.#byAddressee.get(addressee ?? ANYBODY) ?? [])
        if (wanted(subscription) && matches(subscription.levels, levels)) found.add(subscription.session);
    return [...found].filter((session) => this.authorizer.mayReceive(topic, session.peer));
  }

  /** When there is no room, the oldest messages go. */
  enqueue(session: MqttSession, packet: AedesPublishPacket): void {
    const { pool, queue } = session;
    const queued = { session, packet, bytes: weightOf(packet) };
    queue.add(queued);
    pool.queued.add(queued);
    pool.queuedBytes += queued.bytes;
    const [first] = queue;
    if (first && queue.size > SESSION_LIMITS.queuedMessages) this.dequeue(first);
    for (const oldest of pool.queued) {
      if (pool.queuedBytes <= SESSION_LIMITS.allQueuedBytes) break;
      this.dequeue(oldest);
    }
  }

  dequeue(queued: Queued): void {
    const { pool, queue } = queued.session;
    queue.delete(queued);
    if (pool.queued.delete(queued)) pool.queuedBytes -= queued.bytes;
  }

  #drop(session: MqttSession): void {
    for (const topic of session.subscriptions.keys()) this.unsubscribe(session, topic);
    for (const queued of session.queue) this.dequeue(queued);
    session.connection = undefined;
    session.pool.offline.delete(session);
    this.#byId.delete(session.id);
  }
}

export function weightOf({ topic, payload }: AedesPublishPacket): number {
  return MESSAGE_OVERHEAD + topic.length + payload.length;
}
