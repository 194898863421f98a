import { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { messageOf } from '../../src/protocol/errors.js';
import { WriteBufferLimit, slowReaderError } from '../write-buffer-limit.js';
import { LinkProgress } from '../link-progress.js';
import { ReadScheduler, type PausableReader } from './read-scheduler.js';
import { PacketSizeLimit } from './packet-size-limit.js';

const LINGER_MS = 1000;

/**
 * Wraps a socket for the MQTT libraries, limiting the size of packets and the rate of reading. A write
 * never has to wait, since aedes would hold up every publisher meanwhile; a peer that falls too far behind is cut
 * off instead. What is written in one turn of the event loop leaves in one system call.
 */
export class BoundedStream extends Duplex {
  /** It is told here of what is read. Whoever sends tells it of that. */
  readonly progress = new LinkProgress();
  /** By `performance.now()`. Part of a packet counts. */
  lastRead = performance.now();
  lastWrite = performance.now();
  readonly #sizeLimit: PacketSizeLimit;
  #packetBegan = 0;
  #wanted = false;
  #unsent: Buffer[] = [];
  #unsentBytes = 0;

  constructor(
    private readonly inner: Duplex,
    payloadBytes: number,
    protocolVersion: 4 | 5 = 4,
    private readonly scheduler = new ReadScheduler(),
    private readonly writeLimit = new WriteBufferLimit(payloadBytes),
  ) {
    // Nothing is read ahead, or it would reach the library all at once.
    super({ allowHalfOpen: false, readableHighWaterMark: 1, writableHighWaterMark: Number.MAX_SAFE_INTEGER });
    this.#sizeLimit = new PacketSizeLimit(payloadBytes, protocolVersion);
    if (inner instanceof Socket) inner.setNoDelay(true);
    inner.on('readable', () => this.#askForTurn());
    inner.on('end', () => this.push(null));
    inner.on('error', (error) => this.destroy(error));
    // After an orderly end, the last packets may still be waiting to be read.
    inner.on('close', () => inner.readableEnded || this.destroy());
  }

  override _read(): void {
    this.#wanted = true;
    this.#askForTurn();
  }

  override _writev(writes: { chunk: Buffer }[], done: (error?: Error) => void): void {
    if (this.#unsentBytes + this.inner.writableLength > this.writeLimit.limitForEach)
      return done(slowReaderError());
    // Queued behind the work that aedes does after this write, so that a response leaves with its request's PUBACK.
    if (this.#unsent.length === 0) process.nextTick(setImmediate, () => this.#flush());
    for (const { chunk } of writes) {
      this.#unsent.push(chunk);
      this.#unsentBytes += chunk.length;
    }
    done();
  }

  override _final(done: () => void): void {
    this.#flush();
    this.inner.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // The last packet may be a CONNACK that says why.
    this.#flush();
    // After the error is reported, so that the socket's owner can still reset it.
    if (error) this.once('close', () => this.inner.destroy());
    else if (this.inner instanceof Socket && this.inner.connecting) this.inner.destroy();
    else if (!this.inner.destroyed) {
      if (this.inner instanceof Socket) this.inner.destroySoon();
      else this.inner.end();
      setTimeout(() => this.inner.destroy(), LINGER_MS).unref();
    }
    done(error);
  }

  #askForTurn(): void {
    // An empty socket has to be read from before it reports more bytes, or its end.
    if (this.inner.readableLength === 0) this.inner.read(0);
    else if (this.#wanted) this.scheduler.enqueue(this.#take);
  }

  readonly #take: PausableReader = (bytes) => {
    if (this.destroyed) return 0;
    // However long the rest of a packet is, it is only one packet.
    const chunk: unknown = this.inner.read(
      Math.min(this.inner.readableLength, Math.max(bytes, this.#sizeLimit.remaining)),
    );
    if (!Buffer.isBuffer(chunk)) return 0;
    this.#noteRead(chunk.length);
    let passed: Buffer[];
    try {
      passed = this.#sizeLimit.filter(chunk);
    } catch (error) {
      this.destroy(new Error(messageOf(error)));
      return chunk.length;
    }
    this.#wanted = passed.length === 0;
    for (const part of passed) this.push(part);
    this.#askForTurn();
    return chunk.length;
  };

  #noteRead(bytes: number): void {
    const { remaining } = this.#sizeLimit;
    this.lastRead = performance.now();
    if (remaining > 0) this.progress.receive(Math.min(bytes, remaining), this.#packetBegan);
    if (bytes > remaining) this.#packetBegan = this.lastRead;
  }

  readonly #recordUnsent = (): void => this.writeLimit.record(this.inner, this.inner.writableLength);

  #flush(): void {
    if (this.#unsentBytes > 0 && this.inner.writable) {
      // The callback also comes when the socket is destroyed.
      this.inner.write(Buffer.concat(this.#unsent), this.#recordUnsent);
      this.#recordUnsent();
      this.lastWrite = performance.now();
    }
    this.#unsent = [];
    this.#unsentBytes = 0;
  }
}
