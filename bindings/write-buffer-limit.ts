import type { Duplex } from 'node:stream';

const MIN_BYTES_EACH = 4 << 20;
const PAYLOADS_EACH = 16;
const MAX_FULL_BUFFERS = 16;

export function slowReaderError(): Error {
  return new Error('the peer does not read what it is sent');
}

/** Bounds the output that sockets hold because their peers have not read it. */
export class WriteBufferLimit {
  readonly limitForEach: number;
  /** The one that has been behind longest comes first. */
  readonly #behind = new Map<Duplex, number>();
  #total = 0;

  constructor(payloadBytes: number) {
    this.limitForEach = Math.max(MIN_BYTES_EACH, PAYLOADS_EACH * payloadBytes);
  }

  /** Records a socket's unsent bytes. Over the total limit, closes those that have been behind longest. */
  record(socket: Duplex, bytes: number): void {
    this.#set(socket, socket.destroyed ? 0 : bytes);
    for (const oldest of this.#behind.keys()) {
      // Never close the last one, or an answer larger than the total limit could never be read.
      if (this.#total <= MAX_FULL_BUFFERS * this.limitForEach || this.#behind.size === 1) break;
      this.#set(oldest.destroy(slowReaderError()), 0);
    }
  }

  #set(socket: Duplex, bytes: number): void {
    this.#total += bytes - (this.#behind.get(socket) ?? 0);
    if (bytes > 0) this.#behind.set(socket, bytes);
    else this.#behind.delete(socket);
  }
}
