// What the path of an MQTT URL may name on the gateway's own broker, where the gateway may publish anything.
import type { Core } from '../cse/core.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import { possibleIds, ROOT } from '../protocol/mqtt-topic.js';

export function isStandardTopic(topic: string | undefined): boolean {
  return topic === undefined || topic.startsWith(ROOT);
}

/** The ID in a request topic's receiver level. */
export function receiverOf(topic: string, home: CseIdentity): string | undefined {
  return possibleIds(topic.split('/')[4] ?? '', home)[0];
}

/** A standard topic must be for requests to `owner`. Another must be its own, or open to any client. */
export function isOpenTo(
  topic: string,
  owner: string,
  { home, authentication }: Pick<Core, 'home' | 'authentication'>,
): boolean {
  if (isStandardTopic(topic)) return topic.startsWith(`${ROOT}req/`) && receiverOf(topic, home) === owner;
  const level = topic.split('/').find((each) => each !== '') ?? '';
  const ids = possibleIds(level, home);
  if (ids[0] === owner) return true;
  return (ids.length > 0 ? ids : [level]).every((id) =>
    authentication.authenticator.mayActAs(id, { via: 'mqtt' }),
  );
}
