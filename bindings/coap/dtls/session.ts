import { NO_BYTES, unpooled } from '../message.js';
import { type Addon, Event, type KeyLookup, type Operation } from './addon.js';
import { isWellFramed } from './records.js';

const HANDSHAKE_TIMEOUT_MS = 30_000;
/** How often OpenSSL is asked whether a flight is due to be sent again. */
const TICK_MS = 250;
/** OpenSSL keeps a buffer for each handshake message that comes out of turn. */
const MAX_HANDSHAKE_DATAGRAMS = 32;
/** The most bytes that a cipher adds. It applies in the handshake, since OpenSSL keeps early records for later. */
const MAX_OVERHEAD = 24;

/** Shared by all sessions: `run` copies it out before anything else can run. */
const output = Buffer.allocUnsafeSlow(2 ** 15);

type Transmit = (datagram: Buffer) => void;

export interface SessionEvents {
  readonly findKey: KeyLookup;
  readonly transmit: Transmit;
  readonly established: () => void;
  readonly message: (plaintext: Buffer) => void;
  /** Called once, whichever side ends the session. */
  readonly ended: (reason: string) => void;
}

/** What it takes to resume a session. */
export interface SavedSession {
  /** In hex. */
  readonly id: string;
  /** Holds the session's secret. */
  readonly state: Buffer;
}

interface Emitted {
  readonly kind: number;
  readonly bytes: Buffer;
}

function run(operation: Operation, handle: object, input: Buffer, extra?: Buffer | KeyLookup): Emitted[] {
  const emitted: Emitted[] = [];
  const length = operation(handle, input, output, extra);
  for (let at = 0; at < length;) {
    const bytes = Buffer.allocUnsafe(output.readUInt16BE(at + 1));
    emitted.push({ kind: output.readUInt8(at), bytes });
    at += 3 + output.copy(bytes, 0, at + 3, at + 3 + bytes.length);
  }
  return emitted;
}

/** Answers a ClientHello that lacks `cookie` through `send`. True if it has it, and `handle` is now taken. */
export function listen(addon: Addon, handle: object, hello: Buffer, cookie: Buffer, send: Transmit): boolean {
  const emitted = run(addon.listen, handle, hello, cookie);
  for (const { kind, bytes } of emitted) if (kind === Event.datagram) send(bytes);
  return emitted.some(({ kind }) => kind === Event.accepted);
}

/** One DTLS connection, of either side, apart from its socket. */
export class DtlsSession {
  /** The longest message that `send` takes. It is known once the session is established. */
  maxMessageBytes = 0;
  #state: 'handshake' | 'established' | 'ended' = 'handshake';
  #ticks?: NodeJS.Timeout;
  #handshakeDatagrams = 0;
  #overhead = MAX_OVERHEAD;

  constructor(
    private readonly addon: Addon,
    private readonly handle: object,
    private readonly events: SessionEvents,
  ) {}

  /** With `earlier`, a client asks to resume that session, and a server lets it. */
  start(earlier?: SavedSession): void {
    if (earlier) run(this.addon.restore, this.handle, earlier.state);
    let waited = 0;
    this.#ticks = setInterval(() => {
      waited += TICK_MS;
      if (waited < HANDSHAKE_TIMEOUT_MS) this.#feed(NO_BYTES);
      else this.close('the handshake timed out');
    }, TICK_MS);
    this.#feed(NO_BYTES);
  }

  /** Returns whether the datagram held a genuine, new message. If so, `onGenuine` is called before it is passed on. */
  receive(datagram: Buffer, onGenuine?: () => void): boolean {
    if (!isWellFramed(datagram, this.#overhead, this.#state === 'handshake')) return false;
    if (this.#state !== 'handshake' || ++this.#handshakeDatagrams <= MAX_HANDSHAKE_DATAGRAMS)
      return this.#feed(datagram, onGenuine);
    this.close('the handshake took too many datagrams');
    return false;
  }

  /** Undefined unless the session is established and can be resumed. */
  save(): SavedSession | undefined {
    const bytes = run(this.addon.save, this.handle, NO_BYTES)[0]?.bytes;
    if (!bytes) return undefined;
    const idEnd = 1 + bytes.readUInt8(0);
    return { id: bytes.toString('hex', 1, idEnd), state: unpooled(bytes.subarray(idEnd)) };
  }

  /** Does nothing unless the session is established. */
  send(plaintext: Buffer): void {
    this.#dispatch(run(this.addon.send, this.handle, plaintext));
  }

  /** Sends close_notify, unless `silently` says that the other end is gone. */
  close(reason: string, { silently = false } = {}): void {
    const closeNotify = run(this.addon.close, this.handle, NO_BYTES);
    if (!silently) this.#dispatch(closeNotify);
    this.#end(reason);
  }

  #feed(datagram: Buffer, onGenuine?: () => void): boolean {
    const emitted = run(this.addon.receive, this.handle, datagram, this.events.findKey);
    const isGenuine = emitted.some(({ kind }) => kind === Event.plaintext);
    if (isGenuine) onGenuine?.();
    this.#dispatch(emitted);
    return isGenuine;
  }

  #dispatch(emitted: Emitted[]): void {
    for (const { kind, bytes } of emitted) {
      if (this.#state === 'ended') return;
      if (kind === Event.datagram) this.events.transmit(bytes);
      else if (kind === Event.plaintext) this.events.message(bytes);
      else if (kind === Event.ended) this.#end(bytes.toString() || 'the connection failed');
      else if (kind === Event.established) {
        clearInterval(this.#ticks);
        this.#state = 'established';
        this.#overhead = bytes.readUInt8(0);
        this.maxMessageBytes = bytes.readUInt16BE(1);
        this.events.established();
      }
    }
  }

  #end(reason: string): void {
    if (this.#state === 'ended') return;
    this.#state = 'ended';
    clearInterval(this.#ticks);
    this.events.ended(reason);
  }
}
