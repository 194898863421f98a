import type { Socket } from 'node:net';
import type { BindingLimits } from '../../src/protocol/binding.js';
import { PeerQuota } from '../peer-quota.js';

const MAX_PER_CONNECTION = 128;
/** Limits on requests that wait behind another. Each holds its headers and the start of its body. */
const MAX_WAITING = 1024;
const MAX_WAITING_PER_PEER = 256;

interface Pipeline {
  length: number;
  done: Promise<void>;
}

/** The requests in flight on each busy connection. Pipelined ones run in turn (RFC 9112 clause 9.3.2). */
export class Pipelines {
  readonly #busy = new Map<Socket, Pipeline>();
  readonly #waiting: PeerQuota;

  constructor(
    limits: BindingLimits,
    private readonly onError: (error: unknown) => void,
  ) {
    this.#waiting = new PeerQuota(limits, MAX_WAITING, MAX_WAITING_PER_PEER);
  }

  /** `serve` resolves once its answer has left. If it fails, or has no room to wait, the connection ends. */
  add(socket: Socket, serve: () => Promise<void>): void {
    const pipeline = this.#busy.get(socket) ?? { length: 0, done: Promise.resolve() };
    const waiter = pipeline.length > 0 ? (socket.remoteAddress ?? '') : undefined;
    if (waiter !== undefined) {
      if (pipeline.length >= MAX_PER_CONNECTION || !this.#waiting.allows(waiter))
        return void socket.destroy();
      this.#waiting.take(waiter);
    }
    this.#busy.set(socket, pipeline);
    pipeline.length++;
    pipeline.done = pipeline.done.then(async () => {
      if (waiter !== undefined) this.#waiting.release(waiter);
      try {
        if (socket.writable) await serve();
      } catch (error) {
        this.onError(error);
        socket.destroy();
      } finally {
        if (--pipeline.length === 0) this.#busy.delete(socket);
      }
    });
  }

  /** Whether no request waits behind the one that is being served. */
  isLast(socket: Socket): boolean {
    return this.#busy.get(socket)?.length === 1;
  }

  /** Resolves once those that are in flight now have been served. */
  async drained(): Promise<void> {
    await Promise.all([...this.#busy.values()].map(({ done }) => done));
  }
}
