// Neither MQTT library limits the size of a packet, so the bytes pass through this filter before they reach one.
import { DISCARDED } from './message.js';
import { lengthDigits, PUBLISH } from './packets.js';

const QOS_BITS = 0b0110;
const MAX_HEADER_BYTES = 5;
/** What a packet may hold beside a payload: the topic, the packet ID and MQTT 5 properties. */
const ENVELOPE_BYTES = 4096;

/**
 * Follows the packet boundaries in a stream. A PUBLISH over the limit is passed on with `DISCARDED` for its
 * payload, so that it can be acknowledged and answered: after a hang-up it would only be sent again.
 */
export class PacketSizeLimit {
  #header: number[] = [];
  #remaining = 0;
  #discarding = false;
  /** The start of a discarded packet, until its topic and packet ID are in hand. */
  #start: { type: number; bytes: Buffer } | undefined;

  constructor(
    private readonly payloadBytes: number,
    private readonly protocolVersion: 4 | 5,
  ) {}

  /** What is left of the current packet's body. */
  get remaining(): number {
    return this.#remaining;
  }

  /** The bytes to pass on. Throws if the stream cannot go on. */
  filter(chunk: Buffer): Buffer[] {
    const passed: Buffer[] = [];
    // Runs of good packets are passed as one slice.
    let runStart = 0;
    let at = 0;
    while (at < chunk.length) {
      if (this.#remaining > 0) {
        const end = Math.min(chunk.length, at + this.#remaining);
        this.#remaining -= end - at;
        if (this.#discarding) {
          this.#keepStart(chunk.subarray(at, end), passed);
          runStart = end;
        }
        at = end;
        continue;
      }
      const headerStart = at;
      const held = this.#header.length > 0;
      while (at < chunk.length && !this.#hasHeader()) this.#header.push(chunk.readUInt8(at++));
      const header = this.#hasHeader() ? this.#beginPacket() : undefined;
      if (header && !this.#discarding && !held) continue;
      passed.push(chunk.subarray(runStart, headerStart));
      if (header && !this.#discarding) passed.push(Buffer.from(header));
      runStart = at;
    }
    passed.push(chunk.subarray(runStart));
    return passed.filter((bytes) => bytes.length > 0);
  }

  #hasHeader(): boolean {
    if (this.#header.length > 1 && (this.#header.at(-1) ?? 0) < 0x80) return true;
    if (this.#header.length >= MAX_HEADER_BYTES) throw new Error('a packet has a malformed length');
    return false;
  }

  #beginPacket(): number[] {
    const header = this.#header;
    const [type = 0, ...digits] = header;
    this.#header = [];
    this.#remaining = digits.reduceRight((length, digit) => length * 0x80 + (digit & 0x7f), 0);
    this.#discarding = this.#remaining > this.payloadBytes + ENVELOPE_BYTES;
    if (!this.#discarding) return header;
    if (type >> 4 !== PUBLISH) throw new Error(`a packet of ${this.#remaining} bytes is over the limit`);
    this.#start = { type, bytes: Buffer.alloc(0) };
    return header;
  }

  #keepStart(more: Buffer, passed: Buffer[]): void {
    if (!this.#start) return;
    const { type } = this.#start;
    const bytes = (this.#start.bytes = Buffer.concat([this.#start.bytes, more]));
    const needed = bytes.length < 2 ? Infinity : 2 + bytes.readUInt16BE(0) + (type & QOS_BITS ? 2 : 0);
    if (bytes.length < needed) {
      if (this.#remaining === 0) throw new Error('a packet ends within its topic');
      return;
    }
    this.#start = undefined;
    const noProperties = Buffer.alloc(this.protocolVersion === 5 ? 1 : 0);
    const body = Buffer.concat([bytes.subarray(0, needed), noProperties, DISCARDED]);
    passed.push(Buffer.from([type, ...lengthDigits(body.length)]), body);
  }
}
