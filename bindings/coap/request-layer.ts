import type { BindingContext, Peer } from '../../src/protocol/binding.js';
import { RequestError } from '../../src/protocol/errors.js';
import type { RequestPrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { type Block, blockOf, blockOption } from './block-option.js';
import { Code, Method, serializationOf } from './codes.js';
import { Block2Sender } from './block2-sender.js';
import { type Body, type CoapMessage, NO_BYTES, uintOf } from './message.js';
import { Observers } from './observers.js';
import { Option } from './options.js';
import type { PeerEndpoint } from './peer-endpoint.js';
import { checkOptions, dialectOf, primitiveOf } from './request.js';
import { answerFormatOf, refusalOf, type CoapReply, replyTo } from './response.js';
import type { Sender } from './sender.js';
import { Block1Receiver } from './block1-receiver.js';

/** The value of Observe that starts an observation. */
const REGISTER = 0;
/** The request is kept for as long as it is observed. */
const MAX_OBSERVED_BYTES = 4096;

/** Answers requests, each of which it is given once: the layer between messages and the handler. */
export class RequestLayer {
  readonly #uploads: Block1Receiver;
  readonly #downloads: Block2Sender;
  readonly #observers: Observers;

  constructor(
    private readonly context: BindingContext,
    sender: Sender,
  ) {
    this.#uploads = new Block1Receiver(context.limits);
    this.#downloads = new Block2Sender(context.limits);
    this.#observers = new Observers(context, sender);
  }

  /** Never throws or rejects. */
  answer(remote: PeerEndpoint, request: CoapMessage, datagramBytes: number): CoapReply | Promise<CoapReply> {
    try {
      const reply = this.#route(remote, request, datagramBytes);
      return reply instanceof Promise ? reply.catch((error) => this.#refuse(request, error)) : reply;
    } catch (error) {
      return this.#refuse(request, error);
    }
  }

  forget(remote: PeerEndpoint): void {
    this.#observers.forget(remote);
  }

  close(): void {
    this.#observers.forget();
    this.#uploads.close();
    this.#downloads.close();
  }

  #route(remote: PeerEndpoint, message: CoapMessage, datagramBytes: number): CoapReply | Promise<CoapReply> {
    checkOptions(message);
    const size = this.#downloads.blockSizeFor(remote, message, datagramBytes);
    const wanted = blockOf(message, Option.block2);
    if (wanted && wanted.offset > 0) return this.#downloads.later(remote, message, wanted, size);

    const block = blockOf(message, Option.block1);
    const payload = this.#uploads.receive(remote, message, block);
    if (!payload) return confirming(block, CONTINUE);
    const request = block ? { ...message, payload } : message;

    const observe = request.code === Method.get && !block ? uintOf(request, Option.observe) : undefined;
    if (observe === REGISTER && datagramBytes <= MAX_OBSERVED_BYTES)
      return this.#observe(remote, request, size);
    if (observe !== undefined) this.#observers.cancel(remote, request.token);

    const reply = this.#handle(remote, request, this.#primitiveOf(request));
    const finish = (whole: CoapReply): CoapReply =>
      confirming(block, this.#fit(remote, request, whole, size));
    return reply instanceof Promise ? reply.then(finish) : finish(reply);
  }

  #observe(remote: PeerEndpoint, request: CoapMessage, size: number): Promise<CoapReply> {
    return this.#observers.register(remote, request.token, {
      request: this.#primitiveOf(request),
      retrieve: async (first) => {
        try {
          const primitive = this.#primitiveOf(request);
          // The deadlines were for the first answer.
          if (!first) primitive.rqet = primitive.rset = undefined;
          return await this.#handle(remote, request, primitive);
        } catch (error) {
          return this.#refuse(request, error);
        }
      },
      fit: (reply) => this.#fit(remote, request, reply, size),
    });
  }

  #primitiveOf(request: Body): RequestPrimitive {
    return primitiveOf(request, dialectOf(request), this.context.limits);
  }

  #handle(remote: PeerEndpoint, request: Body, primitive: RequestPrimitive): CoapReply | Promise<CoapReply> {
    const { address, identity } = remote;
    const serialization = serializationOf(answerFormatOf(request));
    const peer: Peer = { via: 'coap', address, identity, serialization };
    const { to } = primitive;
    const response = this.context.handler.handle(primitive, peer);
    if (response instanceof Promise) return response.then((late) => replyTo(request, late, to));
    return replyTo(request, response, to);
  }

  #fit(remote: PeerEndpoint, request: CoapMessage, reply: CoapReply, size: number): CoapReply {
    try {
      return this.#downloads.first(remote, request, reply, size);
    } catch (error) {
      return this.#refuse(request, error);
    }
  }

  #refuse(request: Body, error: unknown): CoapReply {
    if (!(error instanceof RequestError)) this.context.logger.error({ error }, 'a CoAP request failed');
    return refusalOf(request, error);
  }
}

const CONTINUE: CoapReply = { code: Code.continue, options: [], payload: NO_BYTES, status: Status.accepted };

function confirming(block: Block | undefined, reply: CoapReply): CoapReply {
  return block ? { ...reply, options: [...reply.options, blockOption(Option.block1, block)] } : reply;
}
