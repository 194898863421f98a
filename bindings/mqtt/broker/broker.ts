// The embedded broker: aedes, with authentication and topic authorization in its hooks.
import type { Duplex } from 'node:stream';
import type { Aedes, AedesOptions, Client, PublishPacket, Subscription } from 'aedes';
import { writeToStream } from 'mqtt-packet';
import { type BindingContext, type Peer, REMOVED_FROM_FLEET } from '../../../src/protocol/binding.js';

import { messageOf } from '../../../src/protocol/errors.js';
import { isLoopback } from '../../../src/protocol/network.js';
import { PeerWarnings } from '../../peer-warnings.js';
import { quote } from '../../../src/util/value.js';
import { watchForStall } from '../../link-progress.js';
import type { BoundedStream } from '../bounded-stream.js';
import { DISCARDED, type MqttMessage, messageFrom } from '../message.js';
import type { EmbeddedPlainMqtt } from '../plain/embedded.js';
import { ROOT } from '../topics.js';
import { authenticate, type ConnectInfo } from './authenticate.js';
import { addresseeOf, TopicAuthorizer } from './topic-authorizer.js';
import { Persistence, PLACEHOLDER_SUBSCRIPTION } from './persistence.js';
import { BrokerPublisher } from './publisher.js';
import { sessionRestorer } from './restore-sessions.js';
import { RetainedMessages } from './retained.js';
import { SavedState } from './saved-state.js';
import type { MqttSession } from './session.js';
import { Sessions } from './sessions.js';
import { ShortcutAedes } from './shortcut-aedes.js';
import { storedFrom } from './stored-message.js';

const CONNECT_TIMEOUT_MS = 10_000;
const MAX_CLIENT_ID_LENGTH = 512;
// aedes 2.0.0-beta.1 has MQTT 5, but lacks a fix of 1.2: one SUBSCRIBE to `__proto__` ends its process.
const ONLY_3_1_1 =
  'the embedded broker speaks MQTT 3.1.1; set the client to that, or use an external broker (mqtt.url)';
/** CONNACK return codes. */
const IDENTIFIER_REJECTED = 2;
const BAD_LOGIN = 4;

/** One authenticated connection. When another takes over its session, it still keeps its own peer. */
interface ClientState {
  readonly session: MqttSession;
  readonly peer: Peer;
}

export class EmbeddedBroker {
  readonly publisher: BrokerPublisher;
  readonly #aedes: Aedes;
  readonly #authorizer: TopicAuthorizer;
  readonly #sessions: Sessions;
  readonly #connectInfos = new WeakMap<Duplex, ConnectInfo & { stream: BoundedStream }>();
  readonly #streams = new WeakMap<object, BoundedStream>();
  readonly #clients = new WeakMap<Client, ClientState>();
  readonly #retained: RetainedMessages;
  readonly #saved: SavedState;
  readonly #warnings: PeerWarnings;
  readonly #stopWatching: () => void;

  /**
   * `receive` gets each message that a client was allowed to publish under `/oneM2M/`. `onSubscribed` is called when
   * a client has subscribed, or has resumed a session.
   */
  constructor(
    private readonly context: Pick<
      BindingContext,
      'home' | 'authenticator' | 'logger' | 'brokerStorage' | 'onRefusedConnection'
    >,
    private readonly receive: (message: MqttMessage, peer: Peer) => void,
    onSubscribed: () => void,
    private readonly plain?: EmbeddedPlainMqtt,
  ) {
    // Else the first write allocates 65,536 buffers, one for each packet ID.
    writeToStream.cacheNumbers = false;
    this.#authorizer = new TopicAuthorizer(context.home, context.authenticator, plain?.topics);
    this.#warnings = new PeerWarnings(context.logger);
    this.#saved = new SavedState(context.brokerStorage, context.logger);
    this.#sessions = new Sessions(this.#authorizer, this.#saved);
    this.#retained = new RetainedMessages(this.#authorizer, this.#saved);
    const restoreSession = sessionRestorer(this.#sessions, this.#saved);
    this.#saved.load((record) =>
      record.kind === 'retained' ? this.#retained.restore(record) : restoreSession(record),
    );
    this.#stopWatching = context.authenticator.onCredentialChange((identity) => {
      this.#sessions.revoke(identity);
      this.#retained.revoke(identity);
    });
    const options = {
      persistence: new Persistence(this.#sessions, this.#retained, this.#saved),
      // No delivery waits for a socket, so none needs to queue behind another.
      concurrency: 0,
      connectTimeout: CONNECT_TIMEOUT_MS,
      maxClientsIdLength: MAX_CLIENT_ID_LENGTH,
      ...this.#hooks(),
    };
    this.#aedes = new ShortcutAedes(
      options,
      (topic) => !topic.startsWith(ROOT) || this.#sessions.subscribers(topic).length > 0,
    );
    this.publisher = new BrokerPublisher(this.#aedes, this.#sessions, this.#streams);
    this.#aedes.on('subscribe', onSubscribed).on('clientReady', onSubscribed);
    if (plain)
      this.#aedes
        .on('subscribe', (subscriptions, client) =>
          plain.onSubscribed(
            client,
            subscriptions.map(({ topic }) => topic),
          ),
        )
        .on('clientReady', (client) => plain.onResumed(client));
    this.#aedes.on('unsubscribe', (topics, client) => {
      const session = this.#clients.get(client)?.session;
      if (session?.connection === client)
        for (const topic of topics) this.#sessions.unsubscribe(session, topic);
    });
    for (const event of ['clientError', 'connectionError'] as const)
      this.#aedes.on(event, (client, error) => {
        const address = this.#connectInfos.get(client.conn)?.address;
        context.logger.debug({ address, cause: messageOf(error) }, 'an MQTT connection failed');
      });
  }

  start(): Promise<void> {
    this.plain?.start(this.#sessions);
    return this.#aedes.listen();
  }

  accept(stream: BoundedStream, connectInfo: ConnectInfo): void {
    this.#connectInfos.set(stream, { ...connectInfo, stream });
    this.#aedes.handle(stream);
  }

  /** The connections that would get a message on this topic. */
  listeners(topic: string): BoundedStream[] {
    const sessions = this.#sessions.listeners(topic, ({ session }) => session.connection !== undefined);
    return sessions.flatMap(({ connection }) => (connection && this.#streams.get(connection)) ?? []);
  }

  /** When this topic's receiver last sent anything, if it is connected. A client that listens to all is no receiver. */
  lastHeardOn(topic: string): number | undefined {
    const times = this.#sessions
      .listeners(topic, ({ levels }) => addresseeOf(levels) !== undefined)
      .flatMap(({ connection }) => (connection && this.#streams.get(connection)?.lastRead) ?? []);
    return times.length > 0 ? Math.max(...times) : undefined;
  }

  fanOut(): number {
    return this.#sessions.fanOut();
  }

  async close(): Promise<void> {
    await this.plain?.close();
    await this.publisher.drain();
    this.#stopWatching();
    await new Promise<void>((resolve) => this.#aedes.close(resolve));
    await this.#saved.close();
  }

  #hooks(): AedesOptions {
    return {
      preConnect: (client, packet, done) => {
        if (packet.protocolVersion === 5)
          this.#warnings.warn(
            { address: this.#connectInfos.get(client.conn)?.address },
            `refused the MQTT 5 client ${quote(packet.clientId)}: ${ONLY_3_1_1}`,
          );
        if (packet.keepalive) this.#closeWhenSilent(client, packet.keepalive);
        packet.keepalive = 0;
        // TS-0010 clause 6.3.3 allows no wills, and a request must not act after its sender has gone.
        if (packet.will && (packet.will.topic.startsWith(ROOT) || this.#isPlain(packet.will.topic)))
          packet.will = undefined;
        done(null, true);
      },
      authenticate: (client, username, password, done) => {
        void this.#authenticate(client, username, password).then((returnCode) =>
          done(returnCode === undefined ? null : Object.assign(new Error(), { returnCode }), !returnCode),
        );
      },
      // aedes lowers the QoS only for a filter without wildcards. So it is told 2, and `authorizeForward` lowers it.
      authorizeSubscribe: (client, subscription, done) =>
        done(null, this.#subscribe(client, subscription) ? { ...subscription, qos: 2 } : null),
      authorizePublish: (client, packet, done) => {
        if (!client || !this.#mayPublish(client, packet)) return done(new Error('not authorized'));
        const publisher = packet.retain && !this.#isPlain(packet.topic) && this.#peerOf(client);
        if (publisher) this.#retained.set(storedFrom(packet), publisher);
        // Delay QoS 0 by one turn. It takes a shorter path, and aedes drops a message that a later one overtakes.
        if (packet.qos === 0) setImmediate(done);
        else done();
      },
      authorizeForward: (client, packet) => {
        const peer = this.#peerOf(client);
        if (!peer || !this.#authorizer.mayReceive(packet.topic, peer)) return null;
        const qos = this.#clients.get(client)?.session.qosFor(packet.topic, packet.qos) ?? packet.qos;
        return qos === packet.qos ? packet : { ...packet, qos };
      },
      published: (packet, client: Client | null, done) => {
        // Nothing more is read from the client until its reading is stored.
        if (client && this.#isPlain(packet.topic))
          return void this.plain?.receive(client, messageFrom(packet)).then(() => done());
        if (!client || !packet.topic.startsWith(ROOT)) return done();
        this.publisher.whenReady(() => {
          const peer = this.#peerOf(client);
          if (peer) this.receive(messageFrom(packet), peer);
          done();
        });
      },
    };
  }

  /** The keep-alive of MQTT 3.1.1 section 3.1.2.10. That of aedes would cut off a large packet that is still arriving. */
  #closeWhenSilent({ conn }: Client, keepAliveSeconds: number): void {
    const stream = this.#connectInfos.get(conn)?.stream;
    if (!stream || stream.destroyed) return;
    const close = (): void => void stream.destroy(new Error('the keep-alive has run out'));
    stream.once(
      'close',
      watchForStall(keepAliveSeconds * 1500, () => stream.lastRead, close),
    );
  }

  /** Undefined before it is admitted, and once its credential has changed. */
  #peerOf(client: Client): Peer | undefined {
    const state = this.#clients.get(client);
    return state?.session.revoked ? undefined : state?.peer;
  }

  #isPlain(topic: string): boolean {
    return this.plain?.topics.isReserved(topic) ?? false;
  }

  /** Opens the client's session, or returns the CONNACK code that refuses it. */
  async #authenticate(
    client: Client,
    username: string | undefined,
    password: Buffer | undefined,
  ): Promise<typeof IDENTIFIER_REJECTED | typeof BAD_LOGIN | undefined> {
    const connectInfo = this.#connectInfos.get(client.conn);
    if (!connectInfo || client.id.length > MAX_CLIENT_ID_LENGTH) return IDENTIFIER_REJECTED;
    const result = await authenticate(connectInfo, username, password, this.context.authenticator);
    if (result === 'refused') {
      const wasRemoved =
        !!username && !!password && !!this.context.authenticator.wasRemoved?.(username, password);
      this.#reportRefusedLogin(connectInfo, username, wasRemoved);
      // MQTT 3.1.1 can give no reason, so this code tells a gateway that it was removed.
      return wasRemoved ? IDENTIFIER_REJECTED : BAD_LOGIN;
    }
    if (client.conn.destroyed) return BAD_LOGIN;
    // A web page is no program on this machine, so it gets none of the trust that loopback may have.
    const address =
      connectInfo.isWebPage && isLoopback(connectInfo.address) ? undefined : connectInfo.address;
    const socketAddress = address === undefined ? connectInfo.socketAddress : undefined;
    const peer = { via: 'mqtt', address, socketAddress, identity: result.identity } as const;
    const claimedId = username || client.id;
    // Each identity has client IDs of its own, so nobody can evict another's client or inherit its session.
    client.id = `${peer.identity ?? ''} ${client.id}`;
    const session = this.#sessions.open(client.id, !client.clean, peer, client);
    this.#clients.set(client, { session, peer });
    this.#streams.set(client, connectInfo.stream);
    this.plain?.onConnected(client, session, connectInfo.stream, claimedId);
    client.conn.once('close', () => this.#sessions.leave(session, client));
    return undefined;
  }

  #reportRefusedLogin({ address, encrypted }: ConnectInfo, username = '', wasRemoved = false): void {
    // An unknown name is left out, since it may be a secret in the wrong field.
    const name = wasRemoved || this.context.authenticator.preSharedKey(username) ? username : '';
    const cause = wasRemoved
      ? REMOVED_FROM_FLEET
      : encrypted || isLoopback(address)
        ? 'wrong user name or password'
        : 'a password from another host needs TLS';
    this.context.onRefusedConnection?.({ via: 'mqtt', address, name, cause });
  }

  #subscribe(client: Client, subscription: Subscription): boolean {
    if (subscription === PLACEHOLDER_SUBSCRIPTION) return false;
    const { topic, qos } = subscription;
    const state = this.#clients.get(client);
    if (state?.session.connection !== client) return false;
    const allowed = this.#authorizer.maySubscribe(topic, state.peer);
    if (allowed && this.#sessions.subscribe(state.session, topic, qos)) return true;
    // It may come from a stored session, and have been allowed then.
    this.#sessions.unsubscribe(state.session, topic);
    this.#warn(client, `refused an MQTT subscription to ${quote(topic)}${allowed ? ': too many' : ''}`);
    return false;
  }

  #mayPublish(client: Client, { topic, payload }: PublishPacket): boolean {
    const peer = this.#peerOf(client);
    if (!peer) return false;
    const tooLarge = !topic.startsWith(ROOT) && typeof payload !== 'string' && payload.equals(DISCARDED);
    if (!tooLarge && this.#authorizer.mayPublish(topic, peer)) return true;
    this.#warn(client, `refused an MQTT message on ${quote(topic)}${tooLarge ? ': too large' : ''}`);
    return false;
  }

  // Logs a refusal, since MQTT 3.1.1 cannot give the client a reason.
  #warn(client: Client, message: string): void {
    this.#warnings.warn(this.#clients.get(client)?.peer ?? {}, message);
  }
}
