// The client's side of block-wise transfers (RFC 7959).
import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { PayloadLimits } from '../../src/protocol/binding.js';
import { tooLarge } from '../../src/protocol/codecs/index.js';
import { BlockBuffer, blockOf, blockOption, fitsBlock, MAX_BLOCK_SIZE, sliceOf } from './block-option.js';
import { Code, isSuccessCode } from './codes.js';
import { type Body, NO_BYTES, optionOf, uintOf } from './message.js';
import { Option } from './options.js';

type Ask = (request: Body) => Promise<Body>;

/** One request and its answer, each in as many messages as it takes. */
export async function transfer(ask: Ask, request: Body, limits: PayloadLimits): Promise<Body> {
  if (request.payload.length <= MAX_BLOCK_SIZE) return download(ask, request, await ask(request), limits);
  // The tag keeps concurrent uploads to one resource apart (RFC 9175 section 3).
  const tagged = withOption(request, Option.requestTag, randomBytes(4));
  return download(ask, tagged, await upload(ask, tagged), limits);
}

function withOption(body: Body, number: number, value: number | Buffer): Body {
  return { ...body, options: [...body.options, { number, value }] };
}

async function upload(ask: Ask, request: Body): Promise<Body> {
  const { length } = request.payload;
  const sized = withOption(request, Option.size1, length);
  for (let offset = 0, size = MAX_BLOCK_SIZE; ;) {
    const answer = await ask(sliceOf(sized, Option.block1, offset, size));
    const wanted = blockOf(answer, Option.block1)?.size;
    const retry = answer.code === Code.tooLarge && offset === 0 && wanted !== undefined && wanted < size;
    if (!retry) offset += size;
    if (!retry && (offset >= length || !isSuccessCode(answer.code))) return answer;
    if (wanted === undefined) throw new Error('the server does not take a payload in blocks');
    size = Math.min(size, wanted);
  }
}

async function download(ask: Ask, request: Body, first: Body, limits: PayloadLimits): Promise<Body> {
  if (first.code === Code.continue) throw new Error('the server waits for a block after the last');
  if (!blockOf(first, Option.block2)) return first;
  const assembly = new BlockBuffer();
  for (let answer = first; ;) {
    const block = blockOf(answer, Option.block2);
    if (block?.offset !== assembly.length || !fitsBlock(answer.payload, block)) {
      throw new Error('a block of the answer is missing');
    }
    if (!isDeepStrictEqual(optionOf(answer, Option.etag), optionOf(first, Option.etag))) {
      throw new Error('the answer changed between its blocks');
    }
    const size = Math.max(assembly.length + answer.payload.length, uintOf(answer, Option.size2) ?? 0);
    if (size > limits.payloadBytes) throw new Error(tooLarge(limits));
    assembly.append(answer.payload);
    if (!block.more) return { ...first, payload: assembly.payload };
    const next = blockOption(Option.block2, { offset: assembly.length, size: block.size, more: false });
    answer = await ask({ code: request.code, options: [...request.options, next], payload: NO_BYTES });
  }
}
