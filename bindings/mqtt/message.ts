// A PUBLISH packet, and the primitive in its payload.
import type { PayloadLimits, Serialization } from '../../src/protocol/binding.js';
import { decode, isSerialization, SERIALIZATIONS, tooLarge } from '../../src/protocol/codecs/index.js';
import { badRequest, RequestError } from '../../src/protocol/errors.js';
import { Status } from '../../src/protocol/status.js';
import { type Fields, isFields, quote } from '../../src/util/value.js';
import type { Topic } from './topics.js';

export interface MqttMessage {
  readonly topic: string;
  readonly payload: Buffer;
  readonly qos: number;
  readonly dup: boolean;
  readonly retain: boolean;
  readonly messageId?: number;
}

/** Stands in for a payload that was over the limit, and was thrown away as it arrived. */
export const DISCARDED = Buffer.from('\0discarded');

export function messageFrom(
  packet: Omit<MqttMessage, 'payload'> & { payload: Buffer | string },
): MqttMessage {
  const { topic, payload, qos, dup, retain, messageId } = packet;
  const bytes = typeof payload === 'string' ? Buffer.from(payload) : payload;
  return { topic, payload: bytes, qos, dup, retain, messageId };
}

export function serializationOf({ format = 'json' }: Topic): Serialization {
  if (isSerialization(format)) return format;
  throw new RequestError(
    Status.unsupportedMediaType,
    `a topic ends in ${SERIALIZATIONS.join(' or ')}, not ${quote(format)}`,
  );
}

/** Throws a 4000 that names the cause. Older clients put the primitive inside a `wrapper`. */
export function readPrimitive(
  payload: Buffer,
  serialization: Serialization,
  wrapper: 'm2m:rqp' | 'm2m:rsp',
  limits: PayloadLimits,
): { primitive: Fields; wrapped: boolean } {
  if (payload.equals(DISCARDED)) throw badRequest(tooLarge(limits));
  const value = decode(payload, serialization, limits);
  if (!isFields(value)) throw badRequest('the payload must be a map that holds a primitive');
  const inner = value[wrapper];
  return isFields(inner) ? { primitive: inner, wrapped: true } : { primitive: value, wrapped: false };
}
