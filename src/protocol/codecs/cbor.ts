import { Encoder, Tag } from 'cbor-x/index-no-eval';
import { CborScan, type ContentForm, EMBEDDED } from './cbor-validate.js';
import { fillValue } from './content/placeholders.js';
import { encodable, encodeInline, type EncodingTarget } from './normalize.js';
import type { Value } from '../../util/value.js';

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

const TAGGED: EncodingTarget = {
  serialization: 'cbor',
  substitute: ({ serialization, bytes }) => new Tag(bytes, EMBEDDED[serialization]),
};

/** The tagged form is for the store and for batches. It gives back any `Value` unchanged, wherever it stands. */
export function decodeCbor(bytes: Buffer, nesting: number, form: ContentForm = 'tagged'): Value {
  const scan = new CborScan(bytes, nesting, form);
  return fillValue(codec.decode(scan.run()), scan.encoded);
}

export function encodeCbor(value: Value, form: ContentForm = 'tagged'): Buffer {
  return form === 'tagged' ? write(encodable(value, TAGGED)) : encodeInline(value, 'cbor', write);
}

function write(prepared: unknown): Buffer {
  const written = codec.encode(prepared);
  const bytes = Buffer.from(written);
  // Hand our small buffer back to cbor-x. It would otherwise keep one of four times the largest value that it
  // has ever written, and it allocates a new one when ours is nearly full.
  if (written.buffer !== scratch.buffer || written.byteOffset > scratch.length / 2) codec.useBuffer(scratch);
  return bytes;
}
