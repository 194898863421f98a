import type { Core } from '../cse/core.js';
import type { SendSettings, Transports } from '../cse/transports.js';
import type { Serialization } from '../protocol/binding.js';
import { SERIALIZATIONS } from '../protocol/codecs/index.js';
import { badRequest, unreachable } from '../protocol/errors.js';
import { topicOf } from '../protocol/mqtt-topic.js';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../protocol/primitive.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { entityIdOf } from '../resources/find-registration.js';
import type { Resource } from '../store/resource.js';
import { RequestError } from '../util/request-error.js';
import { asString, asStrings, quote } from '../util/value.js';
import { EgressGuard, endpointsOf, isMqtt, readUrl } from './egress-guard.js';
import { isOpenTo, isStandardTopic, receiverOf } from './mqtt-topic-access.js';
import { withPathAsPrefix } from './point-of-access.js';
import { PollingChannelQueues } from './polling-channel-queues.js';

export interface OutboundOptions extends Partial<SendSettings> {
  /** The absolute ID of whoever wrote the URL, and the receiver where an MQTT URL has no topic. */
  readonly owner: string;
  /** The operator or the admin wrote it, so it may name anybody's topic. */
  readonly byOperator?: boolean;
}

/**
 * Sends to URLs and to registered entities, wherever the destination guard allows. It shows no credential of
 * the gateway. Sending rejects with a `RequestError` if no answer comes: 5103 or 4008, or 4103 and 4000 for a
 * URL that can never be used.
 */
export class OutboundClient {
  readonly channels = new PollingChannelQueues();
  readonly timeoutMs: number;
  readonly #guard: EgressGuard;

  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'authentication' | 'tree'>,
    private readonly transports: Transports,
  ) {
    this.timeoutMs = core.settings.delivery.timeout * 1000;
    this.#guard = new EgressGuard(core.settings, () => transports.listening());
  }

  /** Refuses, without sending anything, a URL that is malformed or leads only where it may not. */
  async check(text: string, outboundOptions: OutboundOptions): Promise<void> {
    const url = parseUrl(text);
    if (await this.#guard.namesOwnBroker(url)) return void this.#topicFor(url, outboundOptions);
    const refusals = (await endpointsOf(url)).map(await this.#addressCheckFor(url));
    if (refusals.length > 0 && !refusals.includes(undefined))
      throw new RequestError(Status.noPrivilege, `${url.host} ${refusals[0]}`);
  }

  async toUrl(
    text: string,
    request: RequestPrimitive,
    outboundOptions: OutboundOptions,
  ): Promise<ResponsePrimitive> {
    const url = parseUrl(text);
    const { home } = this.core;
    const sendSettings = {
      serialization: outboundOptions.serialization ?? 'json',
      timeoutMs: outboundOptions.timeoutMs ?? this.timeoutMs,
    };
    if (await this.#guard.namesOwnBroker(url)) {
      const topic = this.#topicFor(url, outboundOptions);
      const receiver =
        (topic !== undefined && isStandardTopic(topic) && receiverOf(topic, home)) || outboundOptions.owner;
      return this.#publish(receiver, request, { ...sendSettings, topic });
    }
    const refusalOf = await this.#addressCheckFor(url);
    const options = {
      ...sendSettings,
      mayConnect: (address: string, port: number) => refusalOf({ address, port }) === undefined,
      sender: home.id,
      receiver: outboundOptions.owner,
    };
    return this.transports.client.send(url, request, options);
  }

  /** To an `<AE>` or a `<remoteCSE>`: by its points of access, then our broker, then its polling channel. */
  async toEntity(
    entity: Resource,
    request: RequestPrimitive,
    overrides: Partial<SendSettings> = {},
  ): Promise<ResponsePrimitive> {
    this.requireUnblocked(entity);
    let failure: unknown;
    for (const way of this.#transportsFor(entity, request, overrides)) {
      try {
        return await way();
      } catch (error) {
        // A silent receiver may have acted, and only a notification can bear repeating.
        const silent = error instanceof RequestError && error.status === Status.requestTimeout;
        if (silent && request.op !== Operation.notify) throw error;
        failure ??= error;
      }
    }
    if (failure instanceof RequestError && failure.status === Status.requestTimeout) throw failure;
    const cause = failure instanceof Error ? failure.message : 'it has no point of access or polling channel';
    throw unreachable(`${entity.name} cannot be reached: ${cause}`);
  }

  requireUnblocked(entity: Resource): void {
    const { authentication, tree } = this.core;
    if (authentication.credentials.blockList.blocks(entityIdOf(entity, tree)))
      throw unreachable(`${entity.name} is blocked`);
  }

  *#transportsFor(
    entity: Resource,
    request: RequestPrimitive,
    overrides: Partial<SendSettings>,
  ): Generator<() => Promise<ResponsePrimitive>> {
    const { tree, settings } = this.core;
    const owner = entityIdOf(entity, tree);
    if (owner === undefined) return;
    const sendSettings = {
      serialization: overrides.serialization ?? serializationOf(entity),
      timeoutMs: overrides.timeoutMs ?? this.timeoutMs,
    };
    const [channel] = tree.children(entity, ResourceType.pollingChannel);
    const points = entity.attributes.rr === false ? [] : asStrings(entity.attributes.poa);
    const addressed = {
      to: asString(request.to) ?? '',
      receiver: owner,
      serialization: sendSettings.serialization,
    };
    for (const point of points) {
      const url =
        settings.compatibility.dialect === 'strict' ? withPathAsPrefix(point, addressed, tree.home) : point;
      yield () => this.toUrl(url, request, { ...sendSettings, owner });
    }
    // The embedded broker knows at once whether anybody listens; on an external one that costs a time-out.
    if (settings.mqtt && (settings.mqtt.url === undefined || (points.length === 0 && !channel)))
      yield () => this.#publish(owner, request, sendSettings);
    if (channel) yield () => this.channels.send(channel.serial, request, sendSettings.timeoutMs);
  }

  #publish(
    receiver: string,
    request: RequestPrimitive,
    options: SendSettings & { topic?: string },
  ): Promise<ResponsePrimitive> {
    const broker = this.transports.broker();
    return broker?.send(receiver, request, options) ?? Promise.reject(unreachable('MQTT is not running'));
  }

  #topicFor(url: URL, { owner, byOperator }: OutboundOptions): string | undefined {
    const topic = topicOf(url);
    if (topic === undefined || byOperator || isOpenTo(topic, owner, this.core)) return topic;
    throw new RequestError(Status.noPrivilege, `the topic ${quote(topic)} is somebody else's`);
  }

  #addressCheckFor(url: URL): ReturnType<EgressGuard['addressCheckFor']> {
    return this.#guard.addressCheckFor(url, !isMqtt(url) || isStandardTopic(topicOf(url)));
  }
}

function parseUrl(text: string): URL {
  const url = readUrl(text);
  if (!url) throw badRequest(`${quote(text)} is not a CoAP, MQTT or HTTP URL`);
  return url;
}

/** The first in `csz` that we can write. */
function serializationOf(entity: Resource): Serialization {
  const accepted = asStrings(entity.attributes.csz);
  return accepted.flatMap((type) => SERIALIZATIONS.filter((name) => type.endsWith(name)))[0] ?? 'json';
}
