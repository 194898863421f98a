// The value of a Block1 or Block2 option (RFC 7959 section 2.2).
import { badRequest } from '../../src/protocol/errors.js';
import { type Body, type MessageOption, NO_BYTES, uintOf, unpooled } from './message.js';

export const MAX_BLOCK_SIZE = 1024;

export interface Block {
  /** In bytes, and a multiple of `size`. */
  readonly offset: number;
  readonly size: number;
  readonly more: boolean;
}

export function blockOf(body: Body, number: number): Block | undefined {
  const value = uintOf(body, number);
  if (value === undefined) return undefined;
  const size = 16 << (value & 7);
  if (size > MAX_BLOCK_SIZE) throw badRequest(`a block may have at most ${MAX_BLOCK_SIZE} bytes`);
  return { offset: (value >> 4) * size, size, more: (value & 8) !== 0 };
}

export function blockOption(number: number, { offset, size, more }: Block): MessageOption {
  return { number, value: ((offset / size) << 4) | (more ? 8 : 0) | (Math.log2(size) - 4) };
}

/** The part of `whole` that starts at `offset`, with its block option added. */
export function sliceOf<T extends Body>(whole: T, number: number, offset: number, size: number): T {
  const more = offset + size < whole.payload.length;
  return {
    ...whole,
    options: [...whole.options, blockOption(number, { offset, size, more })],
    payload: whole.payload.subarray(offset, offset + size),
  };
}

/** Every block but the last is full. */
export function fitsBlock(payload: Buffer, { size, more }: Block): boolean {
  return more ? payload.length === size : payload.length <= size;
}

/** A payload that arrives in blocks. One buffer that doubles costs less than many small ones. */
export class BlockBuffer {
  #bytes = NO_BYTES;
  length = 0;

  get payload(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  /** The memory held once `added` more bytes are appended. */
  capacityWith(added: number): number {
    const needed = this.length + added;
    return needed <= this.#bytes.length ? this.#bytes.length : Math.max(needed, this.#bytes.length * 2);
  }

  append(part: Buffer): void {
    const capacity = this.capacityWith(part.length);
    if (capacity > this.#bytes.length) this.#bytes = unpooled(this.#bytes, capacity);
    this.length += part.copy(this.#bytes, this.length);
  }
}
