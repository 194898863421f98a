// What plain MQTT does alike on the embedded and on an external broker.
import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BindingContext } from '../../../src/protocol/binding.js';
import { tooLarge } from '../../../src/protocol/codecs/index.js';
import type { PlainClient, PlainListener, PlainValues } from '../../../src/protocol/plain-values.js';
import { causeOf, Operation } from '../../../src/protocol/primitive.js';
import { ResourceType } from '../../../src/protocol/resource-types.js';
import { isSuccess } from '../../../src/protocol/status.js';
import { quote } from '../../../src/util/value.js';
import { PeerWarnings } from '../../peer-warnings.js';
import { DISCARDED, type MqttMessage } from '../message.js';
import { contentOf } from './payloads.js';
import { PlainTopics } from './topics.js';

const RESOURCES_PER_TURN = 64;
/** Changes to the tree wait this long, so that a burst of them costs one walk. */
const REFRESH_DELAY_MS = 500;
/** The request, its content and the instance lie around a `con`. */
const LEVELS_AROUND_CONTENT = 3;

export interface PlainSettings {
  readonly plainPrefix: string;
  readonly discoveryPrefix?: string;
  /** The ID that acts for everybody on an external broker. */
  readonly plainOriginator?: string;
  readonly values: PlainValues;
}

export class PlainMqtt {
  readonly topics: PlainTopics;
  readonly values: PlainValues;
  readonly #warnings: PeerWarnings;
  readonly #running = new Set<Promise<void>>();
  readonly #stops: (() => void)[] = [];
  #refreshTimer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    settings: PlainSettings,
    private readonly context: Pick<
      BindingContext,
      'home' | 'handler' | 'limits' | 'logger' | 'authenticator'
    >,
  ) {
    this.topics = new PlainTopics(settings.plainPrefix, settings.discoveryPrefix, context.home);
    this.values = settings.values;
    this.#warnings = new PeerWarnings(context.logger);
  }

  /** `onTreeChange` is called once for a burst of changes, and also when a credential changes or an ID is blocked. */
  watch(listener: PlainListener): void {
    const onTreeChange = (): void => {
      this.#refreshTimer ??= setTimeout(() => {
        this.#refreshTimer = undefined;
        listener.onTreeChange();
      }, REFRESH_DELAY_MS);
    };
    this.#stops.push(
      this.values.watch({ ...listener, onTreeChange }),
      this.context.authenticator.onCredentialChange(onTreeChange),
    );
  }

  /** Adds a reading if the message is on a `/set` topic. MQTT cannot tell the sender of a failure, so the log does. */
  set({ topic, payload }: MqttMessage, { from, peer }: PlainClient): Promise<void> {
    return this.run(async () => {
      const path = this.topics.pathToSet(topic);
      // An empty message is how MQTT clears a retained one.
      if (path === undefined || payload.length === 0) return;
      const { home, handler, limits } = this.context;
      const warn = (cause = ''): void => this.#warnings.warn(peer, `dropped ${quote(topic)}: ${cause}`);
      if (payload.equals(DISCARDED) || payload.length > limits.payloadBytes) return warn(tooLarge(limits));
      const request = {
        op: Operation.create,
        ty: ResourceType.contentInstance,
        to: `${home.name}/${path}`,
        fr: from,
        rqi: randomUUID(),
        rvi: '3',
        pc: { 'm2m:cin': { con: contentOf(payload, limits.nesting - LEVELS_AROUND_CONTENT) } },
      };
      const response = await handler.handle(request, peer);
      if (!isSuccess(response.rsc)) warn(causeOf(response));
    });
  }

  /** The containers at and below `scope` that have a topic. It pauses for other work, and ends when the gateway stops. */
  async *containers(scope: string): AsyncGenerator<{ path: string; topic: string }> {
    let count = 0;
    for (const path of this.values.containers(scope)) {
      if (++count % RESOURCES_PER_TURN === 0) await nextTurn();
      if (this.#closed) return;
      const topic = path && this.topics.valueTopic(path);
      if (path && topic) yield { path, topic };
    }
  }

  /** For work that `close` must wait for. Never rejects. */
  run(work: () => Promise<void>): Promise<void> {
    if (this.#closed) return Promise.resolve();
    const running: Promise<void> = work()
      .catch((error: unknown) => this.context.logger.error({ error }, 'plain MQTT failed unexpectedly'))
      .finally(() => this.#running.delete(running));
    this.#running.add(running);
    return running;
  }

  get isClosed(): boolean {
    return this.#closed;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#refreshTimer);
    for (const stop of this.#stops) stop();
    await Promise.all(this.#running);
  }
}
