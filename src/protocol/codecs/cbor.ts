import { Encoder } from 'cbor-x/index-no-eval';
import { scanCbor } from './cbor-validate.js';
import { encodable } from './normalize.js';
import type { Value } from '../value.js';

/** Narrows the library's types: after the scan, it can decode nothing but a `Value`. */
class Codec extends Encoder {
  declare decode: (scanned: Buffer) => Value;
  declare useBuffer: (buffer: Buffer) => void;
}

// Inferred, since the library's type for its options lacks `int64AsNumber`.
const OPTIONS = {
  useRecords: false,
  mapsAsObjects: true,
  variableMapSize: true,
  tagUint8Array: false,
  useToJSON: false,
  copyBuffers: true,
  int64AsNumber: true,
};

const codec = new Codec(OPTIONS);
const scratch = Buffer.allocUnsafeSlow(16 * 1024);

export function decodeCbor(bytes: Buffer, nesting: number): Value {
  return codec.decode(scanCbor(bytes, nesting));
}

export function encodeCbor(value: Value): Buffer {
  const written = codec.encode(encodable(value, 'cbor'));
  const bytes = Buffer.from(written);
  // Hand our small buffer back to cbor-x. It would otherwise keep one of four times the largest value that it
  // has ever written, and it allocates a new one when ours is nearly full.
  if (written.buffer !== scratch.buffer || written.byteOffset > scratch.length / 2) codec.useBuffer(scratch);
  return bytes;
}
