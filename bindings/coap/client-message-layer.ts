import { randomBytes, randomInt } from 'node:crypto';
import { RequestError, unreachable } from '../../src/protocol/errors.js';
import { Status } from '../../src/protocol/status.js';
import { isResponseCode } from './codes.js';
import { ClientSocket, type PreSharedKey } from './client-socket.js';
import {
  acknowledgementOf,
  type Body,
  generate,
  type CoapMessage,
  parse,
  rejectionOf,
  Type,
} from './message.js';
import { retransmit } from './retransmission.js';

const IDLE_MS = 30_000;
/** More at once would overflow the server's receive buffer, and each loss costs seconds. */
const MAX_UNACKNOWLEDGED = 32;
/** Then a new socket takes over, so that no server sees one message ID twice. */
const MAX_MESSAGES = 60_000;

interface Exchange {
  readonly id: number;
  readonly token: string;
  readonly datagram: Buffer;
  readonly settle: (outcome: CoapMessage | RequestError) => void;
  stopRetransmitting?: () => void;
}

/** The client's message layer towards one server (RFC 7252 sections 4 and 5.3). */
export class ClientMessageLayer {
  readonly #link: ClientSocket;
  readonly #byToken = new Map<string, Exchange>();
  readonly #unacknowledged = new Map<number, Exchange>();
  readonly #waiting = new Set<Exchange>();
  readonly #firstId = randomInt(0x10000);
  #messages = 0;
  #users = 0;
  #heard = 0;
  #ready = false;
  #retired = false;
  #failure?: RequestError;
  #idle?: NodeJS.Timeout;

  constructor(address: string, port: number, key: PreSharedKey | undefined, ended: () => void) {
    this.#link = new ClientSocket(address, port, key, {
      ready: () => {
        this.#ready = true;
        this.#sendWaiting();
      },
      message: (bytes) => this.#receive(bytes),
      ended: (reason) => {
        clearTimeout(this.#idle);
        this.#ready = false;
        this.#failure = unreachable(`cannot reach ${address} port ${port}: ${reason}`);
        for (const exchange of this.#byToken.values()) exchange.settle(this.#failure);
        ended();
      },
    });
  }

  /** Whether new requests may start here. */
  get usable(): boolean {
    return !this.#retired && !this.#failure && this.#messages < MAX_MESSAGES;
  }

  get wasHeard(): boolean {
    return this.#heard > 0;
  }

  /** Lends `work` a way to exchange messages, one at a time, for `timeoutMs` in all. */
  async use<T>(
    timeoutMs: number,
    work: (ask: (request: Body) => Promise<CoapMessage>) => Promise<T>,
  ): Promise<T> {
    clearTimeout(this.#idle);
    this.#users++;
    let current: Exchange | undefined;
    let heardBefore = this.#heard;
    const timer = setTimeout(() => {
      // A server that has restarted drops the records of the old DTLS session in silence.
      if (this.#heard === heardBefore) this.#retired = true;
      current?.settle(new RequestError(Status.requestTimeout, `no answer within ${timeoutMs} ms`));
    }, timeoutMs);
    try {
      return await work((request) => {
        heardBefore = this.#heard;
        return new Promise((resolve, reject) => {
          if (this.#failure) reject(this.#failure);
          else current = this.#start(request, resolve, reject);
        });
      });
    } finally {
      clearTimeout(timer);
      if (--this.#users === 0) this.#rest();
    }
  }

  close(): void {
    this.#link.close();
  }

  closeIfIdle(): void {
    if (this.#users === 0) this.close();
  }

  #rest(): void {
    if (this.usable) this.#idle = setTimeout(() => this.close(), IDLE_MS).unref();
    else this.close();
  }

  #start(
    request: Body,
    resolve: (answer: CoapMessage) => void,
    reject: (error: RequestError) => void,
  ): Exchange {
    const id = (this.#firstId + this.#messages++) & 0xffff;
    const token = randomBytes(8).toString('latin1');
    const exchange: Exchange = {
      id,
      token,
      datagram: generate(Type.confirmable, id, token, request),
      settle: (outcome) => {
        this.#byToken.delete(token);
        this.#waiting.delete(exchange);
        this.#acknowledged(exchange);
        if (outcome instanceof RequestError) reject(outcome);
        else resolve(outcome);
      },
    };
    this.#byToken.set(token, exchange);
    this.#waiting.add(exchange);
    this.#sendWaiting();
    return exchange;
  }

  #sendWaiting(): void {
    for (const exchange of this.#waiting) {
      if (!this.#ready || this.#unacknowledged.size >= MAX_UNACKNOWLEDGED) return;
      this.#waiting.delete(exchange);
      this.#unacknowledged.set(exchange.id, exchange);
      exchange.stopRetransmitting = retransmit(
        () => this.#link.send(exchange.datagram),
        () => {
          this.#retired = true;
          exchange.settle(new RequestError(Status.requestTimeout, 'the request was never acknowledged'));
        },
      );
    }
  }

  #acknowledged(exchange: Exchange): void {
    exchange.stopRetransmitting?.();
    if (this.#unacknowledged.delete(exchange.id)) this.#sendWaiting();
  }

  #receive(bytes: Buffer): void {
    this.#heard++;
    const message = parse(bytes);
    if (message && isResponseCode(message.code)) {
      // Also when its request is over: this may repeat a response whose acknowledgement was lost.
      if (message.type === Type.confirmable) this.#link.send(acknowledgementOf(message));
      this.#byToken.get(message.token)?.settle(message);
    } else if (message?.code === 0 && message.type >= Type.acknowledgement) {
      const exchange = this.#unacknowledged.get(message.id);
      if (message.type === Type.reset) exchange?.settle(unreachable('the server rejected the message'));
      else if (exchange) this.#acknowledged(exchange);
    } else {
      const reset = rejectionOf(bytes);
      if (reset) this.#link.send(reset);
    }
  }
}
