import { createHmac, randomBytes } from 'node:crypto';
import type { BindingContext } from '../../../src/protocol/binding.js';
import { authenticatedIdentityOf, keyNamed, type OfferedKey } from '../../psk.js';
import { PeerQuota } from '../../peer-quota.js';
import type { PeerEndpoint, Receiver } from '../peer-endpoint.js';
import type { Addon } from './addon.js';
import { clientRandomOf, followsHandshake } from './records.js';
import { listen, DtlsSession } from './session.js';

const COOKIE_BYTES = 16;
/** The cookie key changes at each sweep, so this is also a cookie's longest life. */
const SWEEP_MS = 60_000;
const IDLE_SWEEPS = 15;
const MAX_HANDSHAKES = 128;
const MAX_HANDSHAKES_PER_PEER = 16;

interface Connection {
  readonly udp: PeerEndpoint;
  readonly random: Buffer;
  readonly session: DtlsSession;
  offered?: OfferedKey;
  /** Set once the handshake has authenticated the device. */
  remote?: PeerEndpoint;
  idleSweeps: number;
}

/** The connections of one DTLS listener. */
export class DtlsServer {
  // An address and port may be in both: its connection lasts until a new handshake has succeeded
  // (RFC 6347 section 4.2.8), so a device may reboot, while a forged hello ends nothing.
  readonly #handshakes = new Map<string, Connection>();
  readonly #connections = new Map<string, Connection>();
  readonly #handshakeQuota: PeerQuota;
  readonly #connectionQuota: PeerQuota;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS);
  readonly #stopWatching: () => void;
  #cookieKey = randomBytes(32);
  #listening: object;
  #serial = 0;

  constructor(
    private readonly addon: Addon,
    private readonly context: Pick<BindingContext, 'authenticator' | 'limits' | 'logger'>,
    private readonly receiver: Receiver,
  ) {
    const { authenticator, limits } = context;
    this.#handshakeQuota = new PeerQuota(limits, MAX_HANDSHAKES, MAX_HANDSHAKES_PER_PEER);
    this.#connectionQuota = new PeerQuota(limits, limits.connections, limits.connectionsPerPeer);
    this.#listening = addon.create();
    this.#stopWatching = authenticator.onCredentialChange((identity) => {
      for (const { remote, session } of this.#connections.values()) {
        if (remote?.identity === identity) session.close('its credential has changed');
      }
    });
  }

  receive(udp: PeerEndpoint, datagram: Buffer): void {
    const connection = this.#connections.get(udp.key);
    if (connection && followsHandshake(datagram)) return connection.session.receive(datagram);
    const handshake = this.#handshakes.get(udp.key);
    const random = clientRandomOf(datagram);
    if (!random || handshake?.random.equals(random)) (handshake ?? connection)?.session.receive(datagram);
    else this.#onClientHello(udp, datagram, random);
  }

  close(): void {
    clearInterval(this.#sweeper);
    this.#stopWatching();
    for (const { session } of [...this.#handshakes.values(), ...this.#connections.values()]) {
      session.close('the gateway is stopping');
    }
  }

  #onClientHello(udp: PeerEndpoint, hello: Buffer, random: Buffer): void {
    const handle = this.#listening;
    const transmit = (datagram: Buffer): void => udp.send(datagram);
    const mac = createHmac('sha256', this.#cookieKey).update(random).update(udp.key).digest();
    if (!listen(this.addon, handle, hello, mac.subarray(0, COOKIE_BYTES), transmit)) return;
    this.#listening = this.addon.create();
    this.#handshakes.get(udp.key)?.session.close('a new handshake has begun');
    this.#makeRoomForHandshake(udp.address);
    const session = new DtlsSession(this.addon, handle, {
      transmit,
      findKey: (name) => {
        connection.offered = keyNamed(name, this.context.authenticator);
        return connection.offered?.key;
      },
      established: () => this.#onEstablished(connection),
      message: (plaintext) => {
        connection.idleSweeps = 0;
        if (connection.remote) this.receiver.receive(connection.remote, plaintext);
      },
      ended: (reason) => this.#remove(connection, reason),
    });
    const connection: Connection = { udp, random, session, idleSweeps: 0 };
    this.#handshakes.set(udp.key, connection);
    this.#handshakeQuota.take(udp.address);
    session.start();
  }

  /** Ends the oldest handshake, the peer's own first, so that stalled ones cannot block new ones. */
  #makeRoomForHandshake(address: string): void {
    if (this.#handshakeQuota.allows(address)) return;
    const all = [...this.#handshakes.values()];
    const oldest = all.find(({ udp }) => udp.address === address) ?? all[0];
    oldest?.session.close('too many handshakes');
  }

  #onEstablished(connection: Connection): void {
    const { udp, session, offered } = connection;
    const identity = offered && authenticatedIdentityOf(offered, this.context.authenticator);
    if (identity === undefined) return session.close('its credential has changed');
    this.#connections.get(udp.key)?.session.close('the device has connected again', { silently: true });
    if (!this.#makeRoomForConnection(udp.address, identity)) return session.close('too many connections');
    this.#handshakes.delete(udp.key);
    this.#handshakeQuota.release(udp.address);
    this.#connections.set(udp.key, connection);
    this.#connectionQuota.take(udp.address);
    const key = `dtls ${++this.#serial}`;
    connection.remote = { key, address: udp.address, identity, send: (bytes) => session.send(bytes) };
  }

  /** Ends the device's own idlest connection. One that wakes on a new port each time leaves old ones open. */
  #makeRoomForConnection(address: string, identity: string): boolean {
    if (this.#connectionQuota.allows(address)) return true;
    const own = [...this.#connections.values()].filter(
      ({ remote }) => remote?.identity === identity && remote.address === address,
    );
    own.sort((a, b) => b.idleSweeps - a.idleSweeps)[0]?.session.close('too many connections');
    return this.#connectionQuota.allows(address);
  }

  #remove({ udp, remote }: Connection, reason: string): void {
    this.context.logger.debug({ address: udp.address, reason }, 'a DTLS connection has ended');
    (remote ? this.#connections : this.#handshakes).delete(udp.key);
    (remote ? this.#connectionQuota : this.#handshakeQuota).release(udp.address);
    if (remote) this.receiver.forget(remote);
  }

  #sweep(): void {
    this.#cookieKey = randomBytes(32);
    for (const connection of this.#connections.values()) {
      if (++connection.idleSweeps > IDLE_SWEEPS) connection.session.close('it was idle');
    }
  }
}
