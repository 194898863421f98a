import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { messageOf } from '../../src/protocol/errors.js';
import { PacketGate } from './packet-gate.js';

const MIN_BACKLOG_BYTES = 4 << 20;
const BACKLOG_PAYLOADS = 16;
const LINGER_MS = 1000;

/**
 * A socket as the MQTT libraries see it. No packet over the limit comes in. A write never has to wait, since
 * aedes would hold up every publisher meanwhile; a peer that falls too far behind is cut off instead. What is
 * written in one turn of the event loop leaves in one system call.
 */
export class BoundedStream extends Duplex {
  readonly #socket: Socket;
  readonly #backlogLimit: number;
  #unsent: Buffer[] = [];
  #unsentBytes = 0;

  constructor(socket: Socket, payloadBytes: number, protocolVersion: 4 | 5 = 4) {
    super({ allowHalfOpen: false, writableHighWaterMark: Number.MAX_SAFE_INTEGER });
    this.#socket = socket;
    this.#backlogLimit = Math.max(MIN_BACKLOG_BYTES, BACKLOG_PAYLOADS * payloadBytes);
    const gate = new PacketGate(payloadBytes, protocolVersion);
    socket.setNoDelay(true);
    socket.on('data', (chunk: Buffer) => this.#take(gate, chunk));
    socket.on('end', () => this.push(null));
    socket.on('error', (error) => this.destroy(error));
    // After an orderly end, the last packets may still be waiting to be read.
    socket.on('close', () => socket.readableEnded || this.destroy());
  }

  override _read(): void {
    this.#socket.resume();
  }

  override _writev(writes: { chunk: Buffer }[], done: (error?: Error) => void): void {
    if (this.#unsentBytes + this.#socket.writableLength > this.#backlogLimit)
      return done(new Error('the peer does not read what it is sent'));
    if (this.#unsent.length === 0) setImmediate(() => this.#flush());
    for (const { chunk } of writes) {
      this.#unsent.push(chunk);
      this.#unsentBytes += chunk.length;
    }
    done();
  }

  override _final(done: () => void): void {
    this.#flush();
    this.#socket.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // The last packet may be a CONNACK that says why.
    this.#flush();
    if (error || this.#socket.connecting) this.#socket.destroy();
    else if (!this.#socket.destroyed) {
      this.#socket.destroySoon();
      setTimeout(() => this.#socket.destroy(), LINGER_MS).unref();
    }
    done(error);
  }

  #take(gate: PacketGate, chunk: Buffer): void {
    let passed: Buffer[];
    try {
      passed = gate.filter(chunk);
    } catch (error) {
      return void this.destroy(new Error(messageOf(error)));
    }
    for (const bytes of passed) if (!this.push(bytes)) this.#socket.pause();
  }

  #flush(): void {
    if (this.#unsentBytes > 0 && this.#socket.writable) this.#socket.write(Buffer.concat(this.#unsent));
    this.#unsent = [];
    this.#unsentBytes = 0;
  }
}
