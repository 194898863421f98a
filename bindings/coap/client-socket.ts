import { once } from 'node:events';
import { isIP } from 'node:net';
import { codeOf, messageOf } from '../../src/protocol/errors.js';
import type { DtlsSession } from './dtls/session.js';
import { udpSocket } from './udp-socket.js';

export interface PreSharedKey {
  readonly identity: string;
  readonly secret: string;
}

export interface ClientSocketEvents {
  /** From now on, `send` reaches the server. */
  readonly ready: () => void;
  readonly message: (bytes: Buffer) => void;
  /** Called once, also after `close`. */
  readonly ended: (reason: string) => void;
}

/** Datagrams to and from one server, over DTLS if there is a key. It does not keep the process alive. */
export class ClientSocket {
  readonly #socket;
  #session?: DtlsSession;
  #open = true;

  /** `address` is a literal IP address. */
  constructor(
    address: string,
    port: number,
    key: PreSharedKey | undefined,
    private readonly events: ClientSocketEvents,
  ) {
    // A connected socket receives only from the server, and gets an error if the server's port is closed.
    this.#socket = udpSocket(isIP(address)).unref();
    this.#socket.on('error', (error) => this.#fail(error));
    this.#socket.on('message', (bytes) => (key ? this.#session?.receive(bytes) : events.message(bytes)));
    this.#connect(address, port, key).catch((error: unknown) => this.#fail(error));
  }

  send(bytes: Buffer): void {
    if (this.#session) this.#session.send(bytes);
    else this.#transmit(bytes);
  }

  close(reason = 'the connection was closed'): void {
    if (this.#session) this.#session.close(reason);
    else this.#end(reason);
  }

  async #connect(address: string, port: number, key: PreSharedKey | undefined): Promise<void> {
    const connected = once(this.#socket, 'connect');
    this.#socket.connect(port, address);
    await connected;
    if (key) await this.#startDtls(key);
    else if (this.#open) this.events.ready();
  }

  async #startDtls({ identity, secret }: PreSharedKey): Promise<void> {
    const { loadAddon } = await import('./dtls/addon.js');
    const { DtlsSession } = await import('./dtls/session.js');
    if (!this.#open) return;
    const addon = loadAddon();
    this.#session = new DtlsSession(addon, addon.create(identity), {
      findKey: () => Buffer.from(secret),
      transmit: (datagram) => this.#transmit(datagram),
      established: this.events.ready,
      message: this.events.message,
      ended: (reason) => this.#end(reason),
    });
    this.#session.start();
  }

  #transmit(datagram: Buffer): void {
    if (this.#open) this.#socket.send(datagram, (error) => error && this.#fail(error));
  }

  #fail(error: unknown): void {
    this.close(codeOf(error) === 'ECONNREFUSED' ? 'nothing listens on that port' : messageOf(error));
  }

  #end(reason: string): void {
    if (!this.#open) return;
    this.#open = false;
    this.#socket.close();
    this.events.ended(reason);
  }
}
