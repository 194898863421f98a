import type { AedesPublishPacket } from 'aedes';
import type { Peer } from '../../../src/protocol/binding.js';
import { matches, ROOT } from '../topics.js';
import type { Saveable, SavedRecord, SavedState } from './saved-state.js';
import { packetOf, type StoredMessage, storedFrom, weightOf } from './stored-message.js';
import type { TopicAuthorizer } from './topic-authorizer.js';

export const MAX_RETAINED_BYTES = 1 << 20;

interface Retained extends Saveable {
  readonly packet: AedesPublishPacket;
  readonly levels: readonly string[];
  readonly publisher: Peer;
}

/** The retained messages. Each lasts only as long as its publisher's credential, and its right to the topic. */
export class RetainedMessages {
  /** Oldest first. */
  readonly #byTopic = new Map<string, Retained>();
  readonly #byPublisher = new Map<string, { readonly topics: Set<string>; bytes: number }>();
  #bytes = 0;
  #isCheckDue = false;

  constructor(
    private readonly authorizer: TopicAuthorizer,
    private readonly saved: SavedState,
  ) {}

  /** An empty payload only removes the earlier message. */
  set(message: StoredMessage, publisher: Peer): void {
    if (message.topic.startsWith(ROOT)) return;
    this.#delete(message.topic);
    if (message.payload.length === 0) return;
    this.saved.put(this.#add(message, publisher));
    // A publisher that holds much loses its own oldest messages, so that it cannot push out everybody else's.
    const own = this.#byPublisher.get(nameOf(publisher));
    while (this.#bytes > MAX_RETAINED_BYTES) {
      const isLarge = own !== undefined && own.topics.size > 1 && own.bytes > MAX_RETAINED_BYTES / 4;
      const [oldest = ''] = isLarge ? own.topics : this.#byTopic.keys();
      this.#delete(oldest);
    }
  }

  matching(topics: readonly string[]): AedesPublishPacket[] {
    const filters = topics.map((topic) => topic.split('/'));
    return [...this.#byTopic.values()]
      .filter(({ levels }) => filters.some((filter) => matches(filter, levels)))
      .map(({ packet }) => packet);
  }

  /** Removes what this identity published and, before this turn ends, what others left on topics that are now its own. */
  revoke(identity: string): void {
    for (const topic of this.#byPublisher.get(identity)?.topics ?? []) this.#delete(topic);
    // An import changes thousands of credentials in one turn, and one pass over the messages serves them all.
    if (this.#isCheckDue) return;
    this.#isCheckDue = true;
    queueMicrotask(() => {
      this.#isCheckDue = false;
      for (const [topic, { publisher }] of this.#byTopic)
        if (!this.authorizer.mayPublish(topic, publisher)) this.#delete(topic);
    });
  }

  restore(record: SavedRecord & { kind: 'retained' }): Saveable | undefined {
    const publisher = this.saved.peerOf(record.owner);
    return publisher && this.authorizer.mayPublish(record.topic, publisher)
      ? this.#add(record, publisher)
      : undefined;
  }

  #add(message: StoredMessage, publisher: Peer): Retained {
    const packet = packetOf(message);
    const owner = this.saved.ownerOf(publisher);
    const retained: Retained = {
      packet,
      publisher,
      levels: packet.topic.split('/'),
      toRecord: () => ({ kind: 'retained', owner, ...storedFrom(packet) }),
    };
    this.#byTopic.set(packet.topic, retained);
    this.#bytes += weightOf(packet);
    const own = this.#byPublisher.get(nameOf(publisher)) ?? { topics: new Set<string>(), bytes: 0 };
    this.#byPublisher.set(nameOf(publisher), own);
    own.topics.add(packet.topic);
    own.bytes += weightOf(packet);
    return retained;
  }

  #delete(topic: string): void {
    const retained = this.#byTopic.get(topic);
    if (!retained) return;
    this.#byTopic.delete(topic);
    this.#bytes -= weightOf(retained.packet);
    this.saved.remove(retained);
    const own = this.#byPublisher.get(nameOf(retained.publisher));
    if (!own) return;
    own.topics.delete(topic);
    own.bytes -= weightOf(retained.packet);
    if (own.topics.size === 0) this.#byPublisher.delete(nameOf(retained.publisher));
  }
}

function nameOf({ identity, address }: Peer): string {
  return identity ?? address ?? '';
}
