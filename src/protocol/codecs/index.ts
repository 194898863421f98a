import type { PayloadLimits, Serialization } from '../binding.js';
import { decodeCbor, encodeCbor } from './cbor.js';
import { badRequest } from '../errors.js';
import { decodeJson, encodeJson } from './json.js';
import type { Value } from '../../util/value.js';

interface Codec {
  /** Also the last level of an MQTT topic, and the value of `ct=` in a notification URL. */
  readonly name: Serialization;
  /** We send the first, and accept them all. The same goes for CoAP's `contentFormats`. */
  readonly mediaTypes: readonly [string, ...string[]];
  readonly contentFormats: readonly [number, ...number[]];
  readonly encode: (value: Value) => Buffer;
  readonly decode: (bytes: Buffer, nesting: number) => Value;
}

/** Every serialization (TS-0004 clause 6.7). Bindings, settings and `csz` all read this table. */
export const CODECS: Readonly<Record<Serialization, Codec>> = {
  json: {
    name: 'json',
    mediaTypes: ['application/json', ...oneM2mTypes('json')],
    contentFormats: [50, 10001, 10003, 10007, 10009],
    encode: encodeJson,
    decode: decodeJson,
  },
  cbor: {
    name: 'cbor',
    mediaTypes: ['application/cbor', ...oneM2mTypes('cbor')],
    contentFormats: [60, 10010, 10011, 10012, 10013],
    encode: (value) => encodeCbor(value, 'inline'),
    decode: (bytes, nesting) => decodeCbor(bytes, nesting, 'inline'),
  },
};

export const SERIALIZATIONS = Object.values(CODECS).map(({ name }) => name);
export const MEDIA_TYPES = SERIALIZATIONS.map(mediaTypeOf);

export function isSerialization(name: string): name is Serialization {
  return Object.hasOwn(CODECS, name);
}

export function mediaTypeOf(serialization: Serialization): string {
  return CODECS[serialization].mediaTypes[0];
}

function oneM2mTypes(suffix: string): string[] {
  return ['res', 'ntfy', 'preq', 'prsp'].map((kind) => `application/vnd.onem2m-${kind}+${suffix}`);
}

/** Throws a 4000 that names the cause. The result shares no memory with `bytes`. */
export function decode(bytes: Uint8Array, serialization: Serialization, limits: PayloadLimits): Value {
  if (bytes.length > limits.payloadBytes) throw badRequest(tooLarge(limits));
  // A view of its own, because cbor-x leaves a property on its input.
  const view = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return CODECS[serialization].decode(view, limits.nesting);
}

/** Members that are `undefined` are left out. In JSON, a byte string becomes base64. */
export function encode(value: Value, serialization: Serialization): Buffer {
  return CODECS[serialization].encode(value);
}

export function tooLarge(limits: PayloadLimits): string {
  return `the payload is over the limit of ${limits.payloadBytes} bytes`;
}
