import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { PayloadLimits } from '../../src/protocol/binding.js';
import { tooLarge } from '../../src/protocol/codecs/index.js';
import { BlockBuffer, blockOf, blockOption, fitsBlock } from './block-option.js';
import { Code, isSuccessCode } from './codes.js';
import { type Body, type MessageOption, optionOf, uintOf } from './message.js';
import { Option } from './options.js';

/**
 * Checks the block-wise transfers (RFC 7959) that the coap package runs for one request. The package throws on
 * some legal Block1 options, and joins blocks with no size limit or ETag check, copying them all for each new one.
 */
export class ClientBlockTransfer {
  readonly #payload = new BlockBuffer();
  #first?: Body;
  #tag?: MessageOption;

  constructor(
    readonly request: Body,
    private readonly limits: PayloadLimits,
  ) {}

  /** The whole response, once its last block has passed `check`. */
  get response(): Body | undefined {
    return this.#first && { ...this.#first, payload: this.#payload.payload };
  }

  /** Adds the request's options to a message from the package, which refuses to write over 1,280 bytes. */
  withOptions(message: Body): Body {
    const added = message.options.filter(({ number }) => !this.#first || number === Option.block2);
    if (added[0]?.number === Option.block1) {
      added.push({ number: Option.size1, value: this.request.payload.length });
      // The tag keeps concurrent uploads to one resource apart (RFC 9175 section 3).
      this.#tag ??= { number: Option.requestTag, value: randomBytes(4) };
    }
    if (this.#tag) added.push(this.#tag);
    return { ...message, options: [...this.request.options, ...added] };
  }

  /** The smaller block size to start again with, if the server refuses the first block for its size. */
  restartSize(sent: Body, response: Body): number | undefined {
    const block = response.code === Code.tooLarge && !this.#first ? blockOf(sent, Option.block1) : undefined;
    const size = block?.offset === 0 ? blockOf(response, Option.block1)?.size : undefined;
    return block && size && size < block.size ? size : undefined;
  }

  /** Returns the option that makes the package go on to the next block, or none after the last. */
  check(sent: Body, response: Body): MessageOption[] {
    const block = this.#first ? undefined : blockOf(sent, Option.block1);
    if (!block?.more || !isSuccessCode(response.code)) return this.#download(response);
    const wanted = blockOf(response, Option.block1);
    if (!wanted) throw new Error('the server does not take a payload in blocks');
    // The package expects the number of the block that it sent, whatever the new size.
    const size = Math.min(block.size, wanted.size);
    return [blockOption(Option.block1, { offset: (block.offset / block.size) * size, size, more: true })];
  }

  #download(response: Body): MessageOption[] {
    const first = (this.#first ??= response);
    if (first.code === Code.continue) throw new Error('the server waits for a block after the last');
    const block = blockOf(response, Option.block2);
    if (block || response !== first) {
      if (block?.offset !== this.#payload.length || !fitsBlock(response.payload, block)) {
        throw new Error('a block of the answer is missing');
      }
      if (!isDeepStrictEqual(optionOf(response, Option.etag), optionOf(first, Option.etag))) {
        throw new Error('the answer changed between its blocks');
      }
      const size = Math.max(block.offset + response.payload.length, uintOf(response, Option.size2) ?? 0);
      if (size > this.limits.payloadBytes) throw new Error(tooLarge(this.limits));
    }
    this.#payload.append(response.payload);
    return block?.more ? [blockOption(Option.block2, block)] : [];
  }
}
