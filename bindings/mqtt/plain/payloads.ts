// The payloads of plain MQTT: a bare value, and the announcement of a container to Home Assistant.
import { isUtf8 } from 'node:buffer';
import { parseJsonContent } from '../../../src/protocol/codecs/content/encoded.js';
import { encodeJson } from '../../../src/protocol/codecs/json.js';
import { RequestError } from '../../../src/protocol/errors.js';
import type { AuthorizedRead } from '../../../src/protocol/plain-values.js';
import { plainValue, type Value } from '../../../src/util/value.js';
import { objectIdOf, type PlainTopics } from './topics.js';

/** Text and bytes go as they are, and anything else as JSON. */
function payloadOf(content: Value): Buffer {
  const plain = plainValue(content);
  return typeof plain === 'string' || plain instanceof Uint8Array ? Buffer.from(plain) : encodeJson(content);
}

/** Sends a value unless it is withheld. One that is at hand goes at once, so that readings keep their order. */
export async function withValue(
  result: ReturnType<AuthorizedRead>,
  send: (payload: Buffer) => Promise<void> | void,
): Promise<void> {
  const content = result instanceof Promise ? await result : result;
  if (content !== undefined) await send(payloadOf(content));
}

/** JSON if it reads as JSON, else text, else bytes. */
export function contentOf(payload: Buffer, nesting: number): Value {
  if (!isUtf8(payload)) return new Uint8Array(payload);
  const text = payload.toString();
  try {
    return parseJsonContent(text, nesting);
  } catch (error) {
    if (error instanceof RequestError) return text;
    throw error;
  }
}

/** A sensor, on a device that is named after the first level of its path. */
export function announcementOf(path: string, unit: string | undefined, topics: PlainTopics): Buffer {
  const [device = '', ...rest] = path.split('/');
  return encodeJson({
    // With null, Home Assistant uses the device's name alone.
    name: rest.length > 0 ? rest.join(' ') : null,
    unique_id: `${topics.nodeId}_${objectIdOf(path)}`,
    state_topic: topics.valueTopic(path),
    ...(unit ? { unit_of_measurement: unit, state_class: 'measurement' } : {}),
    device: { identifiers: [`${topics.nodeId}/${device}`], name: device },
    origin: { name: 'Postern' },
  });
}
