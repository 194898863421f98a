// Repairs the request heads that small devices write by hand. Node's strict parser then judges the result.
import type { Socket } from 'node:net';
import { isLoopback } from '../../src/protocol/network.js';
import { http } from '../node-http.js';

const LF = 0x0a;
const CR = 0x0d;
const TARGET_WITHOUT_SLASH = /^([A-Z]+ )(?![/* ]|https?:\/\/)/i;
const LENGTH = /^content-length:[ \t]*(\d{1,15})(?:[ \t]*,[ \t]*\1)*[ \t]*$/i;
/** After one of these, only Node's parser knows where the next head starts. */
const OTHER_FRAMING = /^(content-length|transfer-encoding|upgrade)\b/i;

/** Call once the HTTP server has taken the socket. */
export function repairHeads(socket: Socket): void {
  const repair = new HeadRepair(isLoopback(socket.remoteAddress));
  const push = socket.push.bind(socket);
  socket.push = (chunk: Buffer | null): boolean => push(chunk && repair.next(chunk));
  // Without a listener, the server reads the socket natively and nothing passes through `push`.
  socket.on('data', () => undefined);
}

/** Mends a bare LF, a target without its slash, and a Content-Length that is repeated with the same value. */
export class HeadRepair {
  #state: 'request line' | 'headers' | 'body' | 'off' = 'request line';
  /** The start of a line whose end has not come yet, in latin1. */
  #partial = '';
  /** How much of `#partial` has been passed on. */
  #passed = 0;
  #length: number | undefined;
  #hasOtherFraming = false;
  #startsWithCrLf = false;
  #hasMixedEndings = false;

  constructor(private readonly isFromLoopback: boolean) {}

  next(chunk: Buffer): Buffer {
    const pieces: Buffer[] = [];
    let copied = 0;
    const replace = (start: number, end: number, text: string): void => {
      pieces.push(chunk.subarray(copied, start), Buffer.from(text, 'latin1'));
      copied = end;
    };
    for (let at = 0; at < chunk.length && this.#state !== 'off';) {
      if (this.#state === 'body') {
        at += this.#passBody(chunk.length - at);
        continue;
      }
      const lineFeed = chunk.indexOf(LF, at);
      const end = lineFeed < 0 ? chunk.length : lineFeed + 1;
      const text = chunk.toString('latin1', at, end);
      const written = lineFeed < 0 ? this.#hold(text) : this.#finishLine(text);
      if (written !== text) replace(at, end, written);
      at = end;
    }
    return pieces.length === 0 ? chunk : Buffer.concat([...pieces, chunk.subarray(copied)]);
  }

  #passBody(available: number): number {
    const passed = Math.min(available, this.#length ?? 0);
    this.#length = (this.#length ?? 0) - passed;
    if (this.#length === 0) this.#state = 'request line';
    return passed;
  }

  #hold(text: string): string {
    this.#partial += text;
    if (this.#partial.length > http.maxHeaderSize) {
      // The parser refuses a head of this size.
      this.#state = 'off';
      return this.#partial.slice(this.#passed);
    }
    // The first letter of a request goes ahead, since it starts the server's time limit for the head.
    if (this.#state !== 'request line' || this.#passed > 0 || this.#partial.startsWith('\r')) return '';
    this.#passed = 1;
    return this.#partial.slice(0, 1);
  }

  #finishLine(text: string): string {
    const whole = this.#partial + text;
    const passed = this.#passed;
    this.#partial = '';
    this.#passed = 0;
    const hasCr = whole.charCodeAt(whole.length - 2) === CR;
    const line = whole.slice(0, hasCr ? -2 : -1);
    if (this.#state === 'headers' && this.#startsWithCrLf && !hasCr) this.#hasMixedEndings = true;
    const written = this.#state === 'headers' ? this.#header(line) : this.#requestLine(line, hasCr);
    return written.slice(passed);
  }

  #requestLine(line: string, hasCr: boolean): string {
    if (line === '') return '';
    this.#state = 'headers';
    this.#length = undefined;
    this.#startsWithCrLf = hasCr;
    return `${line.replace(TARGET_WITHOUT_SLASH, '$1/')}\r\n`;
  }

  #header(line: string): string {
    if (line === '') return this.#endOfHead();
    if (!OTHER_FRAMING.test(line)) return `${line}\r\n`;
    const digits = LENGTH.exec(line)?.[1];
    if (digits !== undefined && Number(digits) === this.#length) return '';
    if (digits === undefined || this.#length !== undefined) {
      this.#hasOtherFraming = true;
      return `${line}\r\n`;
    }
    this.#length = Number(digits);
    return line.includes(',') ? `Content-Length: ${digits}\r\n` : `${line}\r\n`;
  }

  #endOfHead(): string {
    this.#state = this.#hasOtherFraming ? 'off' : this.#length ? 'body' : 'request line';
    // A proxy that takes a bare LF for part of a value could be made to pass on a request without its own headers.
    // So from then on, this connection never counts as a local program's.
    if (!this.#hasMixedEndings || !this.isFromLoopback) return '\r\n';
    return `Forwarded: for=unknown\r\n${this.#hasOtherFraming ? 'Connection: close\r\n' : ''}\r\n`;
  }
}
