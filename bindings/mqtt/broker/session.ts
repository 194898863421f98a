// What the embedded broker keeps for one client: subscriptions, and messages that are not yet acknowledged.
import type { AedesPublishPacket, PubrelPacket } from 'aedes';
import type { Peer } from '../../../src/protocol/binding.js';
import { matches, splitTopic } from '../topics.js';
import type { QoS, Saveable, SavedOwner, SavedRecord } from './saved-state.js';
import { storedFrom, weightOf } from './stored-message.js';

export interface Subscription {
  readonly session: MqttSession;
  readonly topic: string;
  readonly levels: readonly string[];
  readonly qos: QoS;
}

/** What one class of clients holds. Each set has its oldest first. */
export class SessionPool {
  readonly offline = new Set<MqttSession>();
  readonly queued = new Set<Queued>();
  queuedBytes = 0;
  subscriptions = 0;
}

export class MqttSession implements Saveable {
  readonly subscriptions = new Map<string, Subscription>();
  readonly queue = new Set<Queued>();
  /** The QoS 2 messages that await their PUBREL, by ID. */
  readonly received = new Map<number, Saveable>();
  /** The connection that uses it now. */
  connection: object | undefined;
  /** It was there before its present connection. */
  resumed = false;
  /** Its credential has changed. */
  revoked = false;

  constructor(
    readonly id: string,
    readonly persistent: boolean,
    public peer: Peer,
    readonly pool: SessionPool,
    private readonly owner: SavedOwner,
  ) {}

  /** The QoS of a delivery: the highest that a matching subscription was granted, and at most the message's own. */
  qosFor(topic: string, published: QoS): QoS {
    if (published === 0) return 0;
    const levels = splitTopic(topic);
    let highest: QoS | undefined;
    for (const { qos, levels: filter } of this.subscriptions.values()) {
      if (qos <= (highest ?? -1) || !matches(filter, levels)) continue;
      if (qos >= published) return published;
      highest = qos;
    }
    return highest ?? published;
  }

  toRecord(): SavedRecord {
    const subscriptions = [...this.subscriptions.values()].map(({ topic, qos }) => ({ topic, qos }));
    return {
      kind: 'session',
      id: this.id,
      owner: { ...this.owner, address: this.peer.address },
      subscriptions,
    };
  }
}

/** A message that waits for a session's client, or for its acknowledgement. */
export class Queued implements Saveable {
  readonly bytes: number;

  constructor(
    readonly session: MqttSession,
    public packet: AedesPublishPacket | PubrelPacket,
  ) {
    this.bytes = packet.cmd === 'publish' ? weightOf(packet) : 0;
  }

  toRecord(): SavedRecord {
    const { packet } = this;
    const session = this.session.id;
    return packet.cmd === 'publish'
      ? { kind: 'queued', session, ...storedFrom(packet), messageId: packet.messageId }
      : { kind: 'released', session, messageId: packet.messageId ?? 0 };
  }
}
