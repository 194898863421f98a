// Who may publish and subscribe to which topics on the embedded broker.
import type { Authenticator, Peer } from '../../../src/protocol/binding.js';
import { memoized } from '../../../src/util/bounded-cache.js';
import { type CseIdentity, ownId } from '../../../src/protocol/identifiers.js';
import { possibleIds } from '../../../src/protocol/mqtt-topic.js';
import type { PlainTopics } from '../plain/topics.js';
import {
  idOf,
  isRequestKind,
  isTopicFilter,
  isTopicName,
  kindOf,
  namesThisCse,
  parseTopic,
  ROOT,
  splitTopic,
  standsFor,
} from '../topics.js';

/**
 * The level that says whom a message is for: a request's receiver, a response's originator, and elsewhere the
 * first level that is not empty. Undefined for a filter that leaves it open.
 */
export function addresseeOf(levels: readonly string[]): string | undefined {
  let level = levels.find((each) => each !== '');
  if (levels[0] === '' && levels[1] === 'oneM2M') {
    const kind = kindOf(levels[2]);
    level = kind && levels[isRequestKind(kind) ? 4 : 3];
  }
  return level === '+' || level === '#' || level === '' ? undefined : level;
}

const REMEMBERED_NAMES = 1024;

export class TopicAuthorizer {
  readonly #possibleIdsOf = memoized(REMEMBERED_NAMES, (level) => possibleIds(level, this.home));

  constructor(
    private readonly home: CseIdentity,
    private readonly authenticator: Authenticator,
    private readonly plain?: PlainTopics,
  ) {}

  /** For each message that passes through the broker. Those of plain MQTT do not: each is made for one client. */
  mayReceive(topic: string, peer: Peer): boolean {
    return !this.plain?.isReserved(topic) && this.maySubscribe(topic, peer);
  }

  maySubscribe(filter: string, peer: Peer): boolean {
    if (!isTopicFilter(filter)) return false;
    if (peer.identity !== undefined && this.plain?.isOffered(filter)) return true;
    if (this.authenticator.maySubscribeToAll(peer)) return true;
    const addressee = addresseeOf(splitTopic(filter));
    if (addressee === undefined) return false;
    return filter.startsWith(ROOT) ? this.#mayUse(addressee, peer) : this.#mayShare(addressee, peer);
  }

  /** Under `/oneM2M/` a client talks to this CSE alone, so nothing bypasses its access control. */
  mayPublish(name: string, peer: Peer): boolean {
    if (this.plain?.isWritable(name)) {
      if (peer.identity !== undefined) return true;
    } else if (this.plain?.isReserved(name)) return false;
    if (!name.startsWith(ROOT)) {
      const addressee = isTopicName(name) ? addresseeOf(splitTopic(name)) : undefined;
      return addressee !== undefined && this.#mayShare(addressee, peer);
    }
    const topic = parseTopic(name);
    if (!topic) return false;
    const { kind, originator, receiver } = topic;
    const [sender, listener] = isRequestKind(kind) ? [originator, receiver] : [receiver, originator];
    return namesThisCse(listener, this.home) && this.#mayUse(sender, peer);
  }

  #mayUse(level: string, peer: Peer): boolean {
    const ids = this.#possibleIdsOf(level);
    if (ids.includes(ownId(this.home))) return false;
    const { identity } = peer;
    if (identity !== undefined)
      return standsFor(level, identity, this.home) && this.authenticator.mayActAs(identity, peer);
    if (ids.length === 0) return this.authenticator.mayActAs(idOf(level), peer);
    return ids.every((id) => this.authenticator.mayActAs(id, peer));
  }

  // Outside `/oneM2M/`, a topic that anonymous clients may use is open to authenticated ones too.
  #mayShare(level: string, peer: Peer): boolean {
    return this.#mayUse(level, peer) || this.#mayUse(level, { via: peer.via, address: peer.address });
  }
}
