import { createHmac, randomBytes } from 'node:crypto';
import type { BindingContext } from '../../../src/protocol/binding.js';
import { countAbsent, PeerQuota } from '../../peer-quota.js';
import { authenticatedIdentityOf, keyNamed, type OfferedKey, PskFailures } from '../../psk.js';
import type { PeerEndpoint, Receiver } from '../peer-endpoint.js';
import type { Addon } from './addon.js';
import { type DtlsConnection, DtlsConnections } from './connections.js';
import { clientRandomOf, finishingRecordsOf, followsHandshake, sessionIdOf } from './records.js';
import { SessionCache } from './session-cache.js';
import { DtlsSession, listen } from './session.js';

const COOKIE_BYTES = 16;
/** The cookie key changes at each sweep, so this is also a cookie's longest life. */
const SWEEP_MS = 60_000;
const IDLE_SWEEPS = 15;
const MAX_HANDSHAKES = 128;
const MAX_HANDSHAKES_PER_PEER = 16;

interface Handshake {
  readonly udp: PeerEndpoint;
  readonly random: Buffer;
  readonly session: DtlsSession;
  /** The key that the device has named, or that the session which it resumes was made with. */
  offered?: OfferedKey;
  /** How far a full handshake has come. */
  stage?: 'key named' | 'cipher changed' | 'key wrong';
  /** Set once it has succeeded. */
  connection?: DtlsConnection;
}

/** One DTLS listener. It runs the handshakes, and keeps the connections that come of them. */
export class DtlsServer {
  // An address and port may be in both: its connection lasts until a new handshake has succeeded
  // (RFC 6347 section 4.2.8), so a device may reboot, while a forged hello ends nothing.
  readonly #handshakes = new Map<string, Handshake>();
  readonly #connections: DtlsConnections;
  readonly #handshakeQuota: PeerQuota;
  readonly #resumable = new SessionCache();
  readonly #failures: PskFailures;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS);
  readonly #stopWatching: () => void;
  #cookieKey = randomBytes(32);
  #listening: object;
  #serial = 0;

  constructor(
    private readonly addon: Addon,
    private readonly context: Pick<
      BindingContext,
      'authenticator' | 'limits' | 'logger' | 'onRefusedConnection' | 'fleet'
    >,
    private readonly receiver: Receiver,
  ) {
    const { authenticator, limits } = context;
    this.#handshakeQuota = new PeerQuota(limits, MAX_HANDSHAKES, MAX_HANDSHAKES_PER_PEER);
    this.#connections = new DtlsConnections(limits, receiver);
    this.#failures = new PskFailures('coap', context);
    this.#listening = addon.create();
    this.#stopWatching = authenticator.onCredentialChange((identity) => {
      this.#resumable.revoke(identity);
      for (const { remote, session } of this.#connections.all()) {
        if (remote.identity === identity) session.close('its credential has changed');
      }
    });
  }

  receive(udp: PeerEndpoint, datagram: Buffer): void {
    const connection = this.#connections.at(udp);
    const handshake = this.#handshakes.get(udp.key);
    if (followsHandshake(datagram) && (connection || !handshake))
      return this.#connections.receive(udp, datagram);
    const random = clientRandomOf(datagram);
    if (random && !handshake?.random.equals(random)) this.#onClientHello(udp, datagram, random);
    else if (handshake) this.#continue(handshake, datagram);
    else connection?.session.receive(datagram);
  }

  close(): void {
    clearInterval(this.#sweeper);
    this.#stopWatching();
    for (const { session } of [...this.#handshakes.values(), ...this.#connections.all()]) {
      session.close('the gateway is stopping');
    }
  }

  #onClientHello(udp: PeerEndpoint, hello: Buffer, random: Buffer): void {
    const handle = this.#listening;
    const mac = createHmac('sha256', this.#cookieKey).update(random).update(udp.key).digest();
    if (!listen(this.addon, handle, hello, mac.subarray(0, COOKIE_BYTES), (bytes) => udp.send(bytes))) return;
    this.#listening = this.addon.create();
    this.#handshakes.get(udp.key)?.session.close('a new handshake has begun');
    this.#makeRoomForHandshake(udp.address);
    const session = new DtlsSession(this.addon, handle, {
      transmit: (datagram) => (handshake.connection?.udp ?? udp).send(datagram),
      findKey: (name) => this.#findKey(handshake, name),
      established: () => this.#onEstablished(handshake),
      message: (plaintext) => {
        if (handshake.connection) this.receiver.receive(handshake.connection.remote, plaintext);
      },
      ended: (reason) => this.#onEnded(handshake, reason),
    });
    const earlier = this.#resumable.get(sessionIdOf(hello));
    const handshake: Handshake = { udp, random, session, offered: earlier?.offered };
    this.#handshakes.set(udp.key, handshake);
    this.#handshakeQuota.take(udp.address);
    session.start(earlier);
  }

  /** Ends the oldest handshake, the peer's own first, so that stalled ones cannot block new ones. */
  #makeRoomForHandshake(address: string): void {
    if (this.#handshakeQuota.allows(address)) return;
    // Gateways behind one NAT all come at once after a restart, so each absent one adds room for a handshake.
    const { fleet, limits } = this.context;
    const connected = fleet ? this.#connections.all().map(({ remote }) => remote.identity) : [];
    const absent = countAbsent(fleet, connected);
    if (
      absent > 0 &&
      this.#handshakes.size < Math.min(absent + MAX_HANDSHAKES_PER_PEER, limits.connections / 2)
    )
      return;
    const all = [...this.#handshakes.values()];
    const oldest = all.find(({ udp }) => udp.address === address) ?? all[0];
    oldest?.session.close('too many handshakes');
  }

  #findKey(handshake: Handshake, name: string): Buffer | undefined {
    handshake.offered = keyNamed(name, this.context.authenticator);
    if (handshake.offered) handshake.stage = 'key named';
    else this.#failures.report(handshake.udp.address, name, 'unknown identity');
    return handshake.offered?.key;
  }

  // OpenSSL drops a Finished that it cannot decrypt in silence, so a wrong key shows only as one that changed nothing.
  #continue(handshake: Handshake, datagram: Buffer): void {
    handshake.session.receive(datagram);
    const { connection, offered, udp } = handshake;
    if (connection || !offered) return;
    const { changeCipherSpec, finished } = finishingRecordsOf(datagram);
    if (changeCipherSpec && handshake.stage === 'key named') handshake.stage = 'cipher changed';
    if (!finished || handshake.stage !== 'cipher changed') return;
    handshake.stage = 'key wrong';
    this.#failures.report(udp.address, offered.name, 'wrong key');
  }

  #onEstablished(handshake: Handshake): void {
    const { udp, session, offered } = handshake;
    const identity = offered && authenticatedIdentityOf(offered, this.context.authenticator);
    if (!offered || identity === undefined) return session.close('its credential has changed');
    this.#endHandshake(udp);
    const remote: PeerEndpoint = {
      key: `dtls ${++this.#serial}`,
      address: udp.address,
      identity,
      isGateway: this.context.fleet?.isGateway(identity),
      maxMessageBytes: session.maxMessageBytes,
      send: (bytes) => session.send(bytes),
    };
    handshake.connection = {
      session,
      remote,
      udp,
      newestRecord: 0,
      heardAt: performance.now(),
      idleSweeps: 0,
    };
    this.#connections.add(handshake.connection);
    const saved = session.save();
    if (saved) this.#resumable.add({ ...saved, identity, offered });
  }

  #onEnded({ udp, connection }: Handshake, reason: string): void {
    this.context.logger.debug({ address: udp.address, reason }, 'a DTLS connection has ended');
    if (!connection) return this.#endHandshake(udp);
    this.#connections.remove(connection);
    this.receiver.forget(connection.remote);
  }

  #endHandshake(udp: PeerEndpoint): void {
    this.#handshakes.delete(udp.key);
    this.#handshakeQuota.release(udp.address);
  }

  #sweep(): void {
    this.#cookieKey = randomBytes(32);
    for (const connection of this.#connections.all()) {
      if (++connection.idleSweeps > IDLE_SWEEPS) connection.session.close('it was idle');
    }
  }
}
