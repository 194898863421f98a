import type { IncomingMessage } from 'node:http';
import type { PayloadLimits } from '../../src/protocol/binding.js';
import { decode, MEDIA_TYPES, tooLarge } from '../../src/protocol/codecs/index.js';
import { RequestError } from '../../src/protocol/errors.js';
import { Status } from '../../src/protocol/status.js';
import { quote, type Value } from '../../src/util/value.js';
import { mediaOf } from './media.js';

export class BodyTooLarge extends RequestError {
  constructor(limits: PayloadLimits) {
    super(Status.badRequest, tooLarge(limits));
  }
}

export function announcesTooMuch(message: IncomingMessage, limits: PayloadLimits): boolean {
  return Number(message.headers['content-length'] ?? 0) > limits.payloadBytes;
}

/** Never holds more than the limit. Rejects with `BodyTooLarge`, or a 4000 if the connection ends first. */
export function readBody(message: IncomingMessage, limits: PayloadLimits): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (announcesTooMuch(message, limits)) return reject(new BodyTooLarge(limits));
    // One growing buffer, since a list of one-byte chunks would weigh a hundred times its content.
    let body: Buffer = Buffer.alloc(0);
    let length = 0;
    const append = (chunk: Buffer): void => {
      const needed = length + chunk.length;
      if (needed > limits.payloadBytes) {
        message.off('data', append);
        return reject(new BodyTooLarge(limits));
      }
      if (needed > body.length) {
        body = Buffer.concat([body], Math.min(Math.max(needed, 2 * length), limits.payloadBytes));
      }
      length += chunk.copy(body, length);
    };
    const cutShort = (): void => reject(new RequestError(Status.badRequest, 'the body was cut short'));
    if (message.destroyed) return cutShort();
    message.on('data', append).once('close', cutShort);
    message.once('end', () => {
      message.off('close', cutShort);
      resolve(body.subarray(0, length));
    });
  });
}

export function decodeBody(message: IncomingMessage, body: Buffer, limits: PayloadLimits): Value | undefined {
  if (body.length === 0) return undefined;
  const { 'content-type': type, 'content-encoding': encoding = 'identity' } = message.headers;
  const media = mediaOf(type);
  if (!media) throw unsupported(`Content-Type must be ${MEDIA_TYPES.join(' or ')}, not ${quote(type)}`);
  if (encoding.toLowerCase() !== 'identity')
    throw unsupported(`Content-Encoding ${quote(encoding)} is not supported`);
  return decode(body, media.serialization, limits);
}

function unsupported(cause: string): RequestError {
  return new RequestError(Status.unsupportedMediaType, cause);
}
