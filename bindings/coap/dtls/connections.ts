// The established connections of one DTLS listener: which one a datagram belongs to, and which gives way at a cap.
import type { BindingLimits } from '../../../src/protocol/binding.js';
import { TokenBuckets } from '../../../src/util/token-bucket.js';
import { partyOf, PeerQuota } from '../../peer-quota.js';
import type { PeerEndpoint, Receiver } from '../peer-endpoint.js';
import { sequenceNumberOf } from './records.js';
import type { DtlsSession } from './session.js';

/** Bounds the work that datagrams of no connection can cause. */
const TRIAL_DECRYPTIONS_PER_SECOND = 4096;

export interface DtlsConnection {
  readonly session: DtlsSession;
  /** What the layers above see. It stays the same when the port changes. */
  readonly remote: PeerEndpoint;
  /** Where its datagrams go. */
  udp: PeerEndpoint;
  /** The highest sequence number that the device has used. */
  newestRecord: number;
  /** When the device was last heard, on the monotonic clock. */
  heardAt: number;
  idleSweeps: number;
}

export class DtlsConnections {
  readonly #byPort = new Map<string, DtlsConnection>();
  readonly #byAddress = new Map<string, Set<DtlsConnection>>();
  readonly #trials = new TokenBuckets(TRIAL_DECRYPTIONS_PER_SECOND);
  readonly #quota: PeerQuota;

  constructor(
    limits: BindingLimits,
    private readonly receiver: Pick<Receiver, 'observing'>,
  ) {
    this.#quota = new PeerQuota(limits, limits.connections, limits.connectionsPerPeer);
  }

  all(): DtlsConnection[] {
    return [...this.#byAddress.values()].flatMap((connections) => [...connections]);
  }

  at(udp: PeerEndpoint): DtlsConnection | undefined {
    return this.#byPort.get(udp.key);
  }

  add(connection: DtlsConnection): void {
    const { udp, remote } = connection;
    this.at(udp)?.session.close('the device has connected again', { silently: true });
    if (!this.#quota.allows(partyOf(remote)))
      this.#leastNeeded(remote)?.session.close('too many connections');
    this.#byPort.set(udp.key, connection);
    this.#byAddress.set(udp.address, (this.#byAddress.get(udp.address) ?? new Set()).add(connection));
    this.#quota.take(partyOf(remote));
  }

  remove(connection: DtlsConnection): void {
    const { address } = connection.udp;
    const neighbours = this.#byAddress.get(address);
    neighbours?.delete(connection);
    if (neighbours?.size === 0) this.#byAddress.delete(address);
    this.#releasePort(connection);
    this.#quota.release(partyOf(connection.remote));
  }

  /**
   * Takes a protected datagram. If the connection on its port cannot read it, a NAT may have changed the port, so the
   * others from that address try. OpenSSL has no Connection ID that would name the right one.
   */
  receive(udp: PeerEndpoint, datagram: Buffer): void {
    const usual = this.at(udp);
    const number = sequenceNumberOf(datagram);
    const accepts = (connection: DtlsConnection): boolean =>
      connection.session.receive(datagram, () => this.#onHeard(connection, udp, number));
    if ((usual && accepts(usual)) || number === undefined) return;
    for (const other of this.#byAddress.get(udp.address) ?? []) {
      if (other === usual || number <= other.newestRecord) continue;
      if (!this.#trials.tryAcquire('') || accepts(other)) return;
    }
  }

  #onHeard(connection: DtlsConnection, udp: PeerEndpoint, number = 0): void {
    connection.heardAt = performance.now();
    connection.idleSweeps = 0;
    // Only the newest record moves a connection, as in RFC 9146 section 6. A late or replayed one must not.
    if (number <= connection.newestRecord) return;
    connection.newestRecord = number;
    if (this.at(udp) === connection) return;
    this.#releasePort(connection);
    connection.udp = udp;
    this.#byPort.set(udp.key, connection);
  }

  #releasePort(connection: DtlsConnection): void {
    // The NAT may have given the port to another device since.
    if (this.at(connection.udp) === connection) this.#byPort.delete(connection.udp.key);
  }

  /**
   * The connection that gives way to a newcomer. Its own go first, so one device displaces at most one other.
   * Then go those whose device has a later one, and last those that observe. Among equals, the longest silent goes.
   */
  #leastNeeded(newcomer: PeerEndpoint): DtlsConnection | undefined {
    const { address, identity } = newcomer;
    const party = partyOf(newcomer);
    const rivals = this.#quota.isWithinShare(party)
      ? this.all()
      : [...(this.#byAddress.get(address) ?? [])].filter(({ remote }) => partyOf(remote) === party);
    rivals.sort((a, b) => a.heardAt - b.heardAt);
    const latest = new Map(rivals.map((rival) => [rival.remote.identity, rival]));
    const observing = this.receiver.observing();
    const rankOf = (rival: DtlsConnection): number => {
      const { remote } = rival;
      const observes = Number(observing.has(remote.key));
      if (remote.identity === identity) return observes;
      return 2 + 2 * observes + Number(latest.get(remote.identity) === rival);
    };
    return rivals.sort((a, b) => rankOf(a) - rankOf(b))[0];
  }
}
