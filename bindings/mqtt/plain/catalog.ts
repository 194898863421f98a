// The containers that one client has been told of, kept in step with the tree and with its rights.
import type { PlainClient } from '../../../src/protocol/plain-values.js';
import { announcementOf } from './payloads.js';
import type { PlainMqtt } from './plain-mqtt.js';

export const NO_PAYLOAD = Buffer.alloc(0);

export interface CatalogOutput {
  /** `isReplay` is set for what the client is told on subscribing. An empty payload withdraws the announcement. */
  announce(topic: string, payload: Buffer, isReplay: boolean): Promise<void> | void;
  /** While this is true, the catalog takes in no container, and only withdraws those that it has. */
  isOffline?(): boolean;
  onAdded?(path: string): Promise<void>;
  onRemoved?(path: string): Promise<void>;
}

export class ContainerCatalog {
  /** By path, the unit that was announced. */
  readonly #known = new Map<string, string | undefined>();
  #due: 'changes' | 'all' | undefined;
  #isRunning = false;

  constructor(
    private readonly plain: PlainMqtt,
    private readonly client: PlainClient,
    private readonly output: CatalogOutput,
  ) {}

  has(path: string): boolean {
    return this.#known.has(path);
  }

  /** Walks the tree, and sends what has changed or everything. One walk runs at a time. */
  refresh(what: 'changes' | 'all'): void {
    if (this.#due !== 'all') this.#due = what;
    if (this.#isRunning) return;
    this.#isRunning = true;
    void this.plain.run(async () => {
      try {
        for (let due; (due = this.#due);) {
          this.#due = undefined;
          await this.#walk(due === 'all');
        }
      } finally {
        this.#isRunning = false;
      }
    });
  }

  /** Announces or withdraws one container. True if it is new to the client. */
  async update(path: string, isReplay = false): Promise<boolean> {
    if (!this.#known.has(path) && this.output.isOffline?.()) return false;
    const { values, topics } = this.plain;
    const description = values.describe(path, this.client);
    const topic = topics.announcementTopic(path);
    if (!description) {
      if (this.#known.delete(path))
        await Promise.all([
          topic && this.output.announce(topic, NO_PAYLOAD, false),
          this.output.onRemoved?.(path),
        ]);
      return false;
    }
    const isNew = isReplay || !this.#known.has(path);
    const isChanged = isNew || this.#known.get(path) !== description.unit;
    this.#known.set(path, description.unit);
    if (topic && isChanged)
      await this.output.announce(topic, announcementOf(path, description.unit, topics), isReplay);
    return isNew;
  }

  async #walk(isReplay: boolean): Promise<void> {
    const missing = new Set(this.#known.keys());
    for await (const { path } of this.plain.containers('')) {
      missing.delete(path);
      if (await this.update(path, isReplay)) await this.output.onAdded?.(path);
    }
    for (const path of missing) if (!this.plain.isClosed) await this.update(path);
  }
}
