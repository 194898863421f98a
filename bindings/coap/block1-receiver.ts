import type { BindingLimits } from '../../src/protocol/binding.js';
import { tooLarge } from '../../src/protocol/codecs/index.js';
import { badRequest } from '../../src/protocol/errors.js';
import { Status } from '../../src/protocol/status.js';
import { BlockBuffer, type Block, fitsBlock } from './block-option.js';
import { busy, CoapError, Code } from './codes.js';
import { type CoapMessage, uintOf } from './message.js';
import { Option } from './options.js';
import type { PeerEndpoint } from './peer-endpoint.js';
import { type Transfer, Transfers } from './transfers.js';

/** Puts together the payloads that come in blocks (Block1, RFC 7959 section 2.5). */
export class Block1Receiver {
  readonly transfers: Transfers<BlockBuffer>;

  constructor(private readonly limits: BindingLimits) {
    this.transfers = new Transfers(limits);
  }

  /** The whole payload, or undefined while blocks are still to come. */
  receive(remote: PeerEndpoint, request: CoapMessage, block: Block | undefined): Buffer | undefined {
    const { payload } = request;
    if (!block || (block.offset === 0 && !block.more)) {
      this.#checkSize(payload.length);
      return payload;
    }
    const candidates = this.transfers.candidates(remote, request);
    const transfer =
      block.offset === 0 ? undefined : candidates.find((it) => it.state.length === block.offset);
    try {
      this.#checkSize(Math.max(block.offset + payload.length, uintOf(request, Option.size1) ?? 0));
      if (!fitsBlock(payload, block)) throw badRequest(`this block must have ${block.size} bytes`);
      if (transfer) return this.#append(transfer, payload, block);
    } catch (error) {
      if (transfer) this.transfers.end(transfer);
      throw error;
    }
    if (block.offset === 0) this.#start(remote, request, block, candidates);
    else if (!block.more || !candidates.some(({ state }) => hasBlock(state, block, payload))) {
      throw new CoapError(Code.incomplete, Status.badRequest, 'an earlier block is missing; start again');
    }
    return undefined;
  }

  #checkSize(bytes: number): void {
    const { payloadBytes } = this.limits;
    if (bytes <= payloadBytes) return;
    const options = [{ number: Option.size1, value: payloadBytes }];
    throw new CoapError(Code.tooLarge, Status.badRequest, tooLarge(this.limits), options);
  }

  #start(remote: PeerEndpoint, request: CoapMessage, block: Block, earlier: Transfer<BlockBuffer>[]): void {
    if (earlier[0]?.token === request.token) this.transfers.end(earlier[0]);
    if (!this.transfers.allows(remote) || !this.transfers.fits(block.size)) throw tooMany();
    const transfer = this.transfers.start(remote, request, new BlockBuffer());
    transfer.state.append(request.payload);
    this.transfers.advance(transfer, block.size);
  }

  #append(transfer: Transfer<BlockBuffer>, part: Buffer, block: Block): Buffer | undefined {
    const { state } = transfer;
    const capacity = state.capacityWith(part.length);
    if (block.more && !this.transfers.fits(capacity - state.capacityWith(0))) throw tooMany();
    state.append(part);
    if (block.more) this.transfers.advance(transfer, capacity);
    else this.transfers.end(transfer);
    return block.more ? undefined : state.payload;
  }
}

const tooMany = (): CoapError => busy('too many block transfers are half done');

/** Whether these bytes were already received at this offset. */
function hasBlock({ payload }: BlockBuffer, { offset, size }: Block, part: Buffer): boolean {
  return payload.subarray(offset, offset + size).equals(part);
}
