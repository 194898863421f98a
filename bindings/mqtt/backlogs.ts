import type { Socket } from 'node:net';

const MIN_BYTES_EACH = 4 << 20;
const PAYLOADS_EACH = 16;
const FULL_BACKLOGS = 16;

export function unread(): Error {
  return new Error('the peer does not read what it is sent');
}

/** Bounds the output that sockets hold because their peers have not read it. */
export class Backlogs {
  readonly limitForEach: number;
  /** The one that has been behind longest comes first. */
  readonly #behind = new Map<Socket, number>();
  #total = 0;

  constructor(payloadBytes: number) {
    this.limitForEach = Math.max(MIN_BYTES_EACH, PAYLOADS_EACH * payloadBytes);
  }

  /** When all together hold too much, those that have been behind longest are cut off. */
  write(socket: Socket, bytes: Buffer): void {
    // The callback also comes when the socket is destroyed.
    socket.write(bytes, () => this.#note(socket));
    this.#note(socket);
    for (const oldest of this.#behind.keys()) {
      if (this.#total <= FULL_BACKLOGS * this.limitForEach) break;
      this.#note(oldest.destroy(unread()));
    }
  }

  #note(socket: Socket): void {
    const bytes = socket.destroyed ? 0 : socket.writableLength;
    this.#total += bytes - (this.#behind.get(socket) ?? 0);
    if (bytes > 0) this.#behind.set(socket, bytes);
    else this.#behind.delete(socket);
  }
}
