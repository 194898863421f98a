import type { Socket } from 'node:net';

/** A gateway has given up on a connection by then. */
const MAX_WAIT_MS = 10_000;
/** While connections keep arriving, one handshake still begins this often. */
const MAX_PAUSE_MS = 50;

/**
 * Begins TLS handshakes one in each turn of the event loop, and the newest connection first. In order of arrival, a
 * server that is slower than its fleet would serve each gateway just as that gives up, and so never get any back.
 */
export class HandshakeQueue {
  /** Oldest first. */
  readonly #waiting: { readonly socket: Socket; readonly since: number }[] = [];
  #hasNew = false;
  #pausedSince = 0;

  constructor(private readonly begin: (socket: Socket) => void) {}

  /** The socket must be paused. */
  add(socket: Socket): void {
    socket.on('error', () => socket.destroy());
    this.#hasNew = true;
    const since = performance.now();
    if (this.#waiting.push({ socket, since }) > 1) return;
    this.#pausedSince = since;
    setImmediate(() => this.#turn());
  }

  #turn(): void {
    const now = performance.now();
    // Node accepts one connection in each turn, so after one the kernel may hold newer ones.
    if (!this.#hasNew || now - this.#pausedSince >= MAX_PAUSE_MS) {
      while (now - (this.#waiting[0]?.since ?? now) > MAX_WAIT_MS) this.#waiting.shift()?.socket.destroy();
      const newest = this.#waiting.pop();
      if (newest && !newest.socket.destroyed) this.begin(newest.socket);
      this.#pausedSince = now;
    }
    this.#hasNew = false;
    if (this.#waiting.length > 0) setImmediate(() => this.#turn());
  }
}
