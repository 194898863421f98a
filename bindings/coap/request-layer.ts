import type { BindingContext, Peer } from '../../src/protocol/binding.js';
import { RequestError } from '../../src/protocol/errors.js';
import type { RequestPrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { type Block, blockOf, blockOption } from './block-option.js';
import type { Block1Receiver } from './block1-receiver.js';
import type { Block2Sender } from './block2-sender.js';
import { Code, Method, serializationOf } from './codes.js';
import { isWellKnownCore, wellKnownCore } from './link-format.js';
import { type Body, type CoapMessage, NO_BYTES, uintOf } from './message.js';
import type { Observers } from './observers.js';
import { Option } from './options.js';
import type { PeerEndpoint } from './peer-endpoint.js';
import { checkOptions, primitiveOf } from './request.js';
import { answerFormatOf, bareReplyTo, refusalOf, type CoapReply, replyTo } from './response.js';

/** The value of Observe that starts an observation. */
const REGISTER = 0;
/** A larger request is not observed, because it would be held in memory all that time. */
const MAX_OBSERVED_BYTES = 4096;

/** Takes a request, which is no duplicate, through the block and observe layers to the handler. */
export class RequestLayer {
  constructor(
    private readonly context: Pick<BindingContext, 'home' | 'handler' | 'limits' | 'logger'>,
    private readonly block2: Block2Sender,
    private readonly block1: Block1Receiver,
    private readonly observers: Observers,
  ) {}

  /** Never throws or rejects. */
  answer(remote: PeerEndpoint, request: CoapMessage, datagramBytes: number): CoapReply | Promise<CoapReply> {
    try {
      const reply = this.#route(remote, request, datagramBytes);
      return reply instanceof Promise ? reply.catch((error) => this.#refuse(request, error)) : reply;
    } catch (error) {
      return this.#refuse(request, error);
    }
  }

  #route(remote: PeerEndpoint, message: CoapMessage, datagramBytes: number): CoapReply | Promise<CoapReply> {
    checkOptions(message);
    const size = this.block2.blockSizeFor(remote, message, datagramBytes);
    const wanted = blockOf(message, Option.block2);
    if (wanted && wanted.offset > 0) return this.block2.laterBlock(remote, message, wanted, size);

    if (isWellKnownCore(message))
      return this.#fit(remote, message, wellKnownCore(message, this.context.home), size);

    const block = blockOf(message, Option.block1);
    const payload = this.block1.receive(remote, message, block);
    if (!payload) return withBlock1(block, CONTINUE);
    const request = block ? { ...message, payload } : message;

    const observe = request.code === Method.get && !block ? uintOf(request, Option.observe) : undefined;
    if (observe === REGISTER && datagramBytes <= MAX_OBSERVED_BYTES)
      return this.#observe(remote, request, size);
    if (observe !== undefined) this.observers.cancel(remote, request.token);

    const reply = this.#handle(remote, request, primitiveOf(request, this.context.limits));
    const finish = (whole: CoapReply): CoapReply =>
      withBlock1(block, this.#fit(remote, request, whole, size));
    return reply instanceof Promise ? reply.then(finish) : finish(reply);
  }

  #observe(remote: PeerEndpoint, request: CoapMessage, size: number): Promise<CoapReply> {
    return this.observers.register(remote, request.token, {
      request: primitiveOf(request, this.context.limits),
      retrieve: async (first) => {
        try {
          const primitive = primitiveOf(request, this.context.limits);
          // The deadlines were for the first answer.
          if (!first) primitive.rqet = primitive.rset = undefined;
          return await this.#handle(remote, request, primitive);
        } catch (error) {
          return this.#refuse(request, error);
        }
      },
      refusal: (error) => this.#refuse(request, error),
      empty: () => bareReplyTo(request, Status.ok),
      fit: (reply) => this.#fit(remote, request, reply, size),
    });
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
      return this.block2.firstBlock(remote, request, reply, size);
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

function withBlock1(block: Block | undefined, reply: CoapReply): CoapReply {
  return block ? { ...reply, options: [...reply.options, blockOption(Option.block1, block)] } : reply;
}
