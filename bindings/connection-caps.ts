import type { Socket } from 'node:net';
import type { BindingLimits } from '../src/protocol/binding.js';
import { ConnectionReserve } from './connection-reserve.js';
import { partyOf, PeerQuota } from './peer-quota.js';

interface Admitted {
  /** The TCP socket. */
  readonly socket: Socket;
  readonly address: string;
  /** Whose share it counts against. Undefined while it is in the reserve. */
  party: string | undefined;
}

/** The caps for one peer on one TCP listener. Node enforces the total, as `maxConnections`. */
export class ConnectionCaps {
  readonly #quota: PeerQuota;
  readonly #reserve = new ConnectionReserve();
  readonly #admitted = new Map<string, Admitted>();

  /** `absentGateways` counts those that could prove their ID from that address, and are not connected. */
  constructor(
    private readonly limits: BindingLimits,
    private readonly absentGateways: (address: string) => number,
  ) {
    this.#quota = new PeerQuota(limits, limits.connections, limits.connectionsPerPeer);
  }

  /** False if there is no room for it. */
  admit(socket: Socket, address: string): boolean {
    const admitted: Admitted = {
      socket,
      address,
      party: this.#quota.isWithinShare(address) ? address : undefined,
    };
    if (admitted.party !== undefined) this.#quota.take(address);
    else {
      const absent = this.absentGateways(address);
      if (absent === 0) return false;
      const { connections, connectionsPerPeer } = this.limits;
      this.#reserve.add(socket, address, Math.min(absent + connectionsPerPeer, connections / 2));
    }
    const key = endsOf(socket);
    this.#admitted.set(key, admitted);
    socket.once('close', () => {
      if (this.#admitted.get(key) === admitted) this.#admitted.delete(key);
      this.#release(admitted);
    });
    return true;
  }

  /** Moves a connection of this listener to the share of the ID that it has proved. False if that share is full. */
  assign(socket: Socket, identity: string, isGateway: boolean | undefined): boolean {
    const admitted = this.#admitted.get(endsOf(socket));
    if (!admitted) return true;
    const party = partyOf({ address: admitted.address, identity, isGateway });
    if (party === admitted.party) return true;
    if (!this.#quota.isWithinShare(party)) return false;
    this.#release(admitted);
    this.#quota.take((admitted.party = party));
    return true;
  }

  #release({ socket, address, party }: Admitted): void {
    if (party === undefined) this.#reserve.remove(socket, address);
    else this.#quota.release(party);
  }
}

/** The same for a TLS socket and for the TCP socket under it, which Node does not expose. */
function endsOf({ remoteAddress, remotePort, localAddress, localPort }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress} ${localPort}`;
}
