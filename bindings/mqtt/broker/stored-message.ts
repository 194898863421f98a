// A message that the broker holds on to, as aedes wants it and as it is saved.
import type { AedesPublishPacket, PublishPacket } from 'aedes';
import type { QoS } from './saved-state.js';

const MESSAGE_OVERHEAD = 300;

export interface StoredMessage {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly qos: QoS;
}

export function storedFrom({ topic, payload, qos }: PublishPacket): StoredMessage {
  return { topic, payload: typeof payload === 'string' ? Buffer.from(payload) : payload, qos };
}

/**
 * Copies the payload, which is a slice of a larger buffer and would keep all of that alive. aedes tells messages apart
 * by `brokerCounter`.
 */
export function packetOf({ topic, payload, qos }: StoredMessage, brokerCounter = 0): AedesPublishPacket {
  const copy = Buffer.alloc(payload.length, payload);
  return {
    cmd: 'publish',
    topic,
    payload: copy,
    qos,
    dup: false,
    retain: false,
    brokerId: '',
    brokerCounter,
  };
}

export function weightOf({ topic, payload }: AedesPublishPacket): number {
  return MESSAGE_OVERHEAD + topic.length + payload.length;
}
