import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { Agent, type OutgoingMessage, parameters } from 'coap';
import type { PayloadLimits } from '../../src/protocol/binding.js';
import { RequestError, unreachable } from '../../src/protocol/errors.js';
import { Status } from '../../src/protocol/status.js';
import { watchForStall } from '../link-progress.js';
import { MAX_BLOCK_SIZE } from './block-option.js';
import { ClientBlockTransfer } from './client-block-transfer.js';
import { ClientSocket, type PreSharedKey } from './client-socket.js';
import { isResponseCode } from './codes.js';
import { ackOf, type Body, type CoapMessage, EMPTY, generate, parse, sendReset, Type } from './message.js';

const IDLE_MS = 30_000;
/** More at once would overflow the server's receive buffer, and each loss costs seconds. */
const MAX_UNACKNOWLEDGED = 32;
/** After this many, a new connection takes over, so that no server sees one message ID twice. */
const MAX_MESSAGES = 60_000;
const TOKEN_BYTES = 6;

/** The package keeps one token for all blocks. With the ID added, a late response cannot pass for the next. */
const wireTokenOf = ({ token, id }: CoapMessage): string => token + String.fromCharCode(id >> 8, id & 0xff);

interface Exchange {
  readonly token: string;
  readonly blocks: ClientBlockTransfer;
  readonly settle: (error?: unknown) => void;
  /** Set while the package works on the request. */
  outgoing?: OutgoingMessage;
  /** The latest message, as the package wrote it. */
  sent?: CoapMessage;
  ackTimer?: NodeJS.Timeout;
  /** How many datagrams the connection had received when that message was sent. */
  receivedBefore: number;
  /** The payload of the blocks that have been answered, in both directions, and when the last one was. */
  readonly moved: { bytes: number; time: number };
}

/**
 * The requests to one server. The coap package numbers and retransmits messages, and steps through the blocks.
 * It gets a stand-in socket, so that each datagram passes `#transmit` or `#receive` and can travel over DTLS.
 */
export class ClientConnection {
  readonly #socket: ClientSocket;
  readonly #standIn = Object.assign(createSocket('udp4'), {
    send: (bytes: Buffer) => this.#transmit(bytes),
    address: () => undefined,
  });
  readonly #agent = new Agent({ socket: this.#standIn });
  readonly #exchanges = new Map<string, Exchange>();
  readonly #unacknowledged = new Map<number, Exchange>();
  readonly #waiting = new Set<Exchange>();
  #sent = 0;
  #received = 0;
  #ready = false;
  #retired = false;
  #idle?: NodeJS.Timeout;

  constructor(address: string, port: number, key: PreSharedKey | undefined, ended: () => void) {
    this.#socket = new ClientSocket(address, port, key, {
      ready: () => {
        this.#ready = true;
        this.#startWaiting();
      },
      message: (bytes) => this.#receive(bytes),
      ended: (reason) => {
        clearTimeout(this.#idle);
        this.#ready = false;
        this.#retired = true;
        const failure = unreachable(`cannot reach ${address} port ${port}: ${reason}`);
        for (const exchange of this.#exchanges.values()) exchange.settle(failure);
        this.#standIn.close();
        ended();
      },
    });
  }

  /** Whether new requests may start here. */
  get usable(): boolean {
    return !this.#retired && this.#sent < MAX_MESSAGES;
  }

  get hasReceived(): boolean {
    return this.#received > 0;
  }

  /** `timeoutMs` is for each full block, so a server cannot stretch an exchange with tiny ones. */
  request(request: Body, timeoutMs: number, limits: PayloadLimits): Promise<Body> {
    clearTimeout(this.#idle);
    return new Promise((resolve, reject) => {
      const began = performance.now();
      const moved = { bytes: 0, time: began };
      const busyUntil = (): number =>
        Math.min(moved.time, began + (moved.bytes / MAX_BLOCK_SIZE) * timeoutMs);
      const cancel = watchForStall(timeoutMs, busyUntil, () => {
        // A server that has restarted drops the records of the old DTLS session in silence.
        if (this.#received === exchange.receivedBefore) this.#retired = true;
        settle(new RequestError(Status.requestTimeout, `no answer within ${timeoutMs} ms`));
      });
      const settle = (error?: unknown): void => {
        cancel();
        this.#remove(exchange);
        const { response } = blocks;
        if (response && !error) resolve(response);
        else reject(error);
      };
      const token = randomBytes(TOKEN_BYTES).toString('latin1');
      const blocks = new ClientBlockTransfer(request, limits);
      const exchange: Exchange = { token, blocks, settle, moved, receivedBefore: this.#received };
      this.#exchanges.set(token, exchange);
      this.#waiting.add(exchange);
      this.#startWaiting();
    });
  }

  close(): void {
    this.#socket.close();
  }

  closeIfIdle(): void {
    if (this.#exchanges.size === 0) this.close();
  }

  #startWaiting(): void {
    for (const exchange of this.#waiting) {
      if (!this.#ready || this.#unacknowledged.size >= MAX_UNACKNOWLEDGED) return;
      this.#waiting.delete(exchange);
      this.#start(exchange, MAX_BLOCK_SIZE);
    }
  }

  #start(exchange: Exchange, blockSize: number): void {
    if (exchange.outgoing) this.#agent.abort(exchange.outgoing);
    const { code, payload } = exchange.blocks.request;
    const outgoing = this.#agent.request({ token: Buffer.from(exchange.token, 'latin1') });
    exchange.outgoing = outgoing;
    outgoing.code = `0.0${code}`;
    if (payload.length > blockSize) outgoing.setOption('Block1', Buffer.of(Math.log2(blockSize) - 4));
    outgoing.on('error', exchange.settle).on('response', () => {
      exchange.outgoing = undefined;
      exchange.settle();
    });
    outgoing.end(payload);
  }

  #remove(exchange: Exchange): void {
    if (!this.#exchanges.delete(exchange.token)) return;
    if (exchange.outgoing) this.#agent.abort(exchange.outgoing);
    this.#waiting.delete(exchange);
    this.#acknowledge(exchange);
    if (this.#exchanges.size > 0) this.#startWaiting();
    else if (this.usable) this.#idle = setTimeout(() => this.close(), IDLE_MS).unref();
    else this.close();
  }

  #acknowledge({ sent, ackTimer }: Exchange): void {
    clearTimeout(ackTimer);
    if (sent) this.#unacknowledged.delete(sent.id);
  }

  #transmit(bytes: Buffer): void {
    const message = parse(bytes);
    const exchange = message && this.#exchanges.get(message.token);
    if (!message || !exchange?.outgoing) return;
    const { type, id } = message;
    if (id !== exchange.sent?.id) {
      // The package would carry a doubled wait over to all later blocks.
      exchange.outgoing.sender._currentTime = parameters.ackTimeout * (1000 + 500 * Math.random());
      exchange.sent = message;
      exchange.receivedBefore = this.#received;
      exchange.ackTimer = setTimeout(() => {
        this.#retired = true;
        exchange.settle(new RequestError(Status.requestTimeout, 'the request was never acknowledged'));
      }, parameters.maxTransmitWait * 1000);
      this.#unacknowledged.set(id, exchange);
      this.#sent++;
    }
    this.#socket.send(generate(type, id, wireTokenOf(message), exchange.blocks.withOptions(message)));
  }

  #receive(bytes: Buffer): void {
    this.#received++;
    const message = parse(bytes);
    if (message && isResponseCode(message.code)) this.#onResponse(message);
    else if (message?.code === 0 && message.type >= Type.acknowledgement) {
      const exchange = this.#unacknowledged.get(message.id);
      if (!exchange) return;
      if (message.type === Type.reset) return exchange.settle(unreachable('the server rejected the message'));
      this.#acknowledge(exchange);
      this.#standIn.emit('message', bytes);
      this.#startWaiting();
    } else sendReset(bytes, this.#socket);
  }

  #onResponse(response: CoapMessage): void {
    // Also when its request is over: this may repeat a response whose acknowledgement was lost.
    if (response.type === Type.confirmable) this.#socket.send(ackOf(response));
    const exchange = this.#exchanges.get(response.token.slice(0, TOKEN_BYTES));
    if (!exchange?.sent || wireTokenOf(exchange.sent) !== response.token) return;
    const { sent, blocks, moved } = exchange;
    moved.bytes += sent.payload.length + response.payload.length;
    moved.time = performance.now();
    this.#acknowledge(exchange);
    try {
      const size = blocks.restartSize(sent, response);
      if (size !== undefined) return this.#start(exchange, size);
      const body = { ...EMPTY, code: response.code, options: blocks.check(sent, response) };
      // Always as an acknowledgement: the package would match a separate response by the server's message ID.
      this.#standIn.emit('message', generate(Type.acknowledgement, sent.id, sent.token, body));
    } catch (error) {
      exchange.settle(error);
    }
  }
}
