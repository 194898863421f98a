import { randomBytes } from 'node:crypto';
import type { BindingLimits } from '../../src/protocol/binding.js';
import { badRequest, RequestError } from '../../src/protocol/errors.js';
import { Status } from '../../src/protocol/status.js';
import { isLimited } from '../peer-quota.js';
import { type Block, blockOf, MAX_BLOCK_SIZE, sliceOf } from './block-option.js';
import { CoapError, Code } from './codes.js';
import { type CoapMessage, generate, NO_BYTES, unpooled } from './message.js';
import { Option } from './options.js';
import type { PeerEndpoint } from './peer-endpoint.js';
import type { CoapReply } from './response.js';
import { Transfers } from './transfers.js';

/** A payload for an address that may be forged is at most this many times the packet that asked for it. */
const MAX_AMPLIFICATION = 8;
const IP_AND_UDP_HEADER_BYTES = 28;
/** The most that ETag, Observe, Block1, Block2, Size2 and the payload marker add to a message. */
const BLOCK_OPTION_BYTES = 26;
const MIN_BLOCK_SIZE = 16;

/**
 * Sends large answers in blocks (Block2, RFC 7959 section 2.4). Later blocks come from the answer that was
 * kept, never from handling the request again, so they are all of one representation.
 */
export class Block2Sender {
  readonly transfers: Transfers<CoapReply>;

  constructor(private readonly limits: BindingLimits) {
    this.transfers = new Transfers(limits);
  }

  /** The most payload that one answer to this request may carry. */
  blockSizeFor(remote: PeerEndpoint, request: CoapMessage, datagramBytes: number): number {
    const wanted = blockOf(request, Option.block2)?.size ?? MAX_BLOCK_SIZE;
    const allowed = MAX_AMPLIFICATION * (datagramBytes + IP_AND_UDP_HEADER_BYTES);
    if (wanted <= allowed || remote.identity !== undefined) return wanted;
    return isLimited(remote.address, this.limits) ? 2 ** Math.floor(Math.log2(allowed)) : wanted;
  }

  /** The reply itself if it fits, or else its first block. */
  firstBlock(remote: PeerEndpoint, request: CoapMessage, reply: CoapReply, wanted: number): CoapReply {
    const { length } = reply.payload;
    const size = sizeThatFits(remote, request, reply, wanted);
    if (length <= size) return reply;
    const { budget } = this.transfers;
    if (length > budget) {
      throw new RequestError(Status.notAcceptable, `the answer is over ${budget} bytes; ask for less`);
    }
    const [earlier] = this.transfers.candidates(remote, request);
    if (earlier?.token === request.token) this.transfers.end(earlier);
    // The request has been carried out, so older transfers are dropped rather than this one refused.
    this.transfers.makeRoom(remote, length);
    const options = [
      ...reply.options,
      { number: Option.etag, value: randomBytes(4) },
      { number: Option.size2, value: length },
    ];
    const whole = { ...reply, options, payload: unpooled(reply.payload) };
    this.transfers.advance(this.transfers.start(remote, request, whole), length);
    return sliceOf(whole, Option.block2, 0, size);
  }

  laterBlock(remote: PeerEndpoint, request: CoapMessage, { offset }: Block, wanted: number): CoapReply {
    const [transfer] = this.transfers.candidates(remote, request);
    if (!transfer) {
      throw new CoapError(Code.incomplete, Status.badRequest, 'no such answer is kept; start at block 0');
    }
    const { length } = transfer.state.payload;
    const size = sizeThatFits(remote, request, transfer.state, wanted);
    if (offset >= length) throw badRequest('the answer ends before that block');
    if (offset + size < length) this.transfers.advance(transfer, length);
    else this.transfers.end(transfer);
    return sliceOf(transfer.state, Option.block2, offset, size);
  }
}

/** The largest block size, up to `wanted`, at which a message with this reply's options fits one DTLS record. */
function sizeThatFits(
  { maxMessageBytes }: PeerEndpoint,
  request: CoapMessage,
  reply: CoapReply,
  wanted: number,
): number {
  if (maxMessageBytes === undefined || maxMessageBytes > 4 * MAX_BLOCK_SIZE) return wanted;
  const headerBytes = generate(request.type, 0, request.token, { ...reply, payload: NO_BYTES }).length;
  let size = wanted;
  while (size > MIN_BLOCK_SIZE && headerBytes + BLOCK_OPTION_BYTES + size > maxMessageBytes) size /= 2;
  return size;
}
