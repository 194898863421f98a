// What the broker keeps on the disk, so that sessions and retained messages survive a restart.
import * as v from 'valibot';
import type { BrokerStorage, Peer } from '../../../src/protocol/binding.js';
import { messageOf } from '../../../src/protocol/errors.js';
import type { Logger } from '../../../src/protocol/logger.js';

/** Changes wait this long, so that a message which is acknowledged at once is never written. */
const WRITE_DELAY_MS = 250;
const RETRY_MS = 10_000;

const qos = v.picklist([0, 1, 2]);
const message = {
  topic: v.string(),
  payload: v.custom<Uint8Array>((value) => value instanceof Uint8Array),
  qos,
};
const owner = v.object({
  identity: v.optional(v.string()),
  address: v.optional(v.string()),
  credential: v.optional(v.string()),
});
const recordSchema = v.variant('kind', [
  v.object({
    kind: v.literal('session'),
    id: v.string(),
    owner,
    subscriptions: v.array(v.object({ topic: v.string(), qos })),
  }),
  v.object({ kind: v.literal('queued'), session: v.string(), ...message, messageId: v.optional(v.number()) }),
  v.object({ kind: v.literal('released'), session: v.string(), messageId: v.number() }),
  v.object({ kind: v.literal('received'), session: v.string(), messageId: v.number() }),
  v.object({ kind: v.literal('retained'), owner, ...message }),
]);

export type SavedRecord = v.InferOutput<typeof recordSchema>;
export type SavedOwner = v.InferOutput<typeof owner>;
export type QoS = v.InferOutput<typeof qos>;

/** Something that is kept. Its record is made only when it is written. */
export interface Saveable {
  toRecord(): SavedRecord;
}

export class SavedState {
  /** Keys rise, so the records are read back in the order in which they were made. */
  readonly #keys = new WeakMap<Saveable, { key: number; written: boolean }>();
  /** Undefined for a record to remove. */
  #changes = new Map<number, Saveable | undefined>();
  #lastKey = 0;
  #timer: NodeJS.Timeout | undefined;
  #writing = Promise.resolve();
  #closed = false;

  /** Without `storage`, nothing is kept. */
  constructor(
    private readonly storage: BrokerStorage | undefined,
    private readonly logger: Logger,
  ) {}

  /** Offers each record to `restore`, oldest first, and removes those of which it makes nothing. */
  load(restore: (record: SavedRecord) => Saveable | undefined): void {
    for (const { key, value } of this.storage?.entries() ?? []) {
      this.#lastKey = key;
      const record = v.safeParse(recordSchema, value);
      const item = record.success ? restore(record.output) : undefined;
      if (item) this.#keys.set(item, { key, written: true });
      else this.#change(key, undefined);
    }
  }

  /** Adds the item, or notes that it has changed. */
  put(item: Saveable): void {
    const place = this.#keys.get(item) ?? { key: ++this.#lastKey, written: false };
    this.#keys.set(item, place);
    this.#change(place.key, item);
  }

  remove(item: Saveable): void {
    const place = this.#keys.get(item);
    this.#keys.delete(item);
    if (place?.written) this.#change(place.key, undefined);
    else if (place) this.#changes.delete(place.key);
  }

  ownerOf({ identity, address }: Peer): SavedOwner {
    const credential = identity === undefined ? undefined : this.storage?.credentialDigestOf(identity);
    return { identity, address, credential };
  }

  /** Undefined if the owner's credential has changed since, as it may have while the gateway was down. */
  peerOf({ identity, address, credential }: SavedOwner): Peer | undefined {
    const peer = { via: 'mqtt', identity, address } as const;
    return this.ownerOf(peer).credential === credential ? peer : undefined;
  }

  /** Writes what is left. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#writing;
    await this.#write();
  }

  #change(key: number, item: Saveable | undefined): void {
    if (!this.storage) return;
    this.#changes.set(key, item);
    this.#schedule(WRITE_DELAY_MS);
  }

  #schedule(delayMs: number): void {
    if (this.#closed || this.#timer || this.#changes.size === 0) return;
    this.#timer = setTimeout(() => void (this.#writing = this.#write()), delayMs);
  }

  async #write(): Promise<void> {
    const changes = this.#changes;
    this.#changes = new Map();
    let delayMs = WRITE_DELAY_MS;
    try {
      const records = [...changes].map(([key, item]) => {
        if (item) this.#keys.set(item, { key, written: true });
        return { key, value: item?.toRecord() };
      });
      if (records.length > 0) await this.storage?.write(records);
    } catch (error) {
      this.logger.warn({ cause: messageOf(error) }, 'cannot save MQTT sessions and retained messages');
      this.#changes = new Map([...changes, ...this.#changes]);
      delayMs = RETRY_MS;
    }
    this.#timer = undefined;
    this.#schedule(delayMs);
  }
}
