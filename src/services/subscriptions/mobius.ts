// Notifications as Mobius sends them, for `compatibility.dialect: mobius`.
import type { Serialization } from '../../protocol/binding.js';
import { RequestError } from '../../protocol/errors.js';
import { absoluteId, type CseIdentity } from '../../protocol/identifiers.js';
import { ROOT } from '../../protocol/mqtt-topic.js';
import type { ResponsePrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import type { QueuedNotification } from './queued-notification.js';

const AE_URL = /^(mqtts?:\/\/[^/?#]+)\/([CS][\w.~-]+)$/i;

const IGNORED_ROOTS = new Set(['m2m:cnt', 'm2m:sub']);

export interface AeTopic {
  /** Absolute. */
  readonly id: string;
  /** Its path is the AE's request topic. */
  readonly url: string;
}

/** Undefined unless the URL is `mqtt://host/AE-ID`. */
export function aeTopicOf(
  url: string,
  home: CseIdentity,
  serialization: Serialization = 'json',
): AeTopic | undefined {
  const [, broker, stem = ''] = AE_URL.exec(url) ?? [];
  const id = absoluteId(stem, home);
  return id === undefined ? undefined : { id, url: `${broker}${ROOT}req${home.id}/${stem}/${serialization}` };
}

/**
 * Mobius's clients subscribe to every event of a container, but acknowledge only its instances. Repeating another
 * event would hold up every command behind it, so there silence counts as delivery.
 */
export async function forgivingSilence(
  { form, events }: QueuedNotification,
  attempt: Promise<ResponsePrimitive>,
): Promise<ResponsePrimitive> {
  try {
    return await attempt;
  } catch (error) {
    const isSilent = error instanceof RequestError && error.status === Status.requestTimeout;
    if (isSilent && form === 'single' && events.every(({ root }) => IGNORED_ROOTS.has(root)))
      return { rsc: Status.ok };
    throw error;
  }
}
