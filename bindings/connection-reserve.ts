import type { Socket } from 'node:net';

/** For the TLS handshake and the login, which have 10 s each. */
const LOGIN_MS = 20_000;

/**
 * Room beyond the cap for one address, for connections that have yet to prove an ID. Gateways behind one NAT need it
 * when all reconnect at once. All addresses share it, and no connection may stay in it.
 */
export class ConnectionReserve {
  /** Oldest first. */
  readonly #byAddress = new Map<string, Map<Socket, NodeJS.Timeout>>();
  #size = 0;

  /** If it is full, the address that holds most loses its oldest, so that idle connections keep nobody out. */
  add(socket: Socket, address: string, capacity: number): void {
    if (this.#size >= capacity) this.#evict();
    const timer = setTimeout(() => socket.destroy(), LOGIN_MS).unref();
    const held = this.#byAddress.get(address) ?? new Map<Socket, NodeJS.Timeout>();
    this.#byAddress.set(address, held.set(socket, timer));
    this.#size++;
  }

  remove(socket: Socket, address: string): void {
    const held = this.#byAddress.get(address);
    clearTimeout(held?.get(socket));
    if (held?.delete(socket)) this.#size--;
    if (held?.size === 0) this.#byAddress.delete(address);
  }

  #evict(): void {
    const [address, held] = [...this.#byAddress].reduce((most, each) =>
      each[1].size > most[1].size ? each : most,
    );
    const [oldest] = held.keys();
    if (!oldest) return;
    this.remove(oldest, address);
    oldest.destroy();
  }
}
