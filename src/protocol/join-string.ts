// The text that `postern fleet add` prints, and that `postern init --join` reads.
import { createHash, type X509Certificate } from 'node:crypto';
import { UsageError } from './errors.js';

export interface JoinString {
  /** The gateway's CSE-ID, such as /mn-7. */
  readonly id: string;
  /** Where the IN-CSE takes MQTT over TLS. */
  readonly host: string;
  readonly port: number;
  /** The `pinOf` the IN-CSE's certificate. */
  readonly pin: string;
  /** The one-time secret, in hexadecimal. */
  readonly token: string;
}

export const TOKEN_BYTES = 16;
export const GATEWAY_ID = /^\/[\w.~-]{1,63}$/;

// After the prefix, in hexadecimal: the length (2 bytes), the port (2), the pin, the token, "id host", and a checksum.
// Hexadecimal survives any change of case, and holds nothing that a shell or a chat program would alter.
const PREFIX = 'postern1';
const [PORT_AT, PIN_AT, TOKEN_AT] = [2, 4, 36];
const NAMES_AT = TOKEN_AT + TOKEN_BYTES;
const CHECKSUM_BYTES = 4;
const HOST = /^[A-Za-z\d.:-]{1,253}$/;
/** What wrapping, grouping or quoting in a mail puts inside a long word. */
const FILLER = /[\s\p{Cf}\p{Pd}\\>=]/gu;

/** The SHA-256 of a certificate's public key. It outlasts a renewal that keeps the key. */
export function pinOf({ publicKey }: X509Certificate): string {
  return createHash('sha256')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest('hex');
}

export function formatJoinString({ id, host, port, pin, token }: JoinString): string {
  const body = Buffer.concat([
    Buffer.alloc(PIN_AT),
    Buffer.from(pin + token, 'hex'),
    Buffer.from(`${id} ${host}`),
  ]);
  body.writeUInt16BE(body.length + CHECKSUM_BYTES);
  body.writeUInt16BE(port, PORT_AT);
  return PREFIX + Buffer.concat([body, checksumOf(body)]).toString('hex');
}

/** Finds the string in pasted text, which may hold the whole command. No message quotes it, since it is a secret. */
export function parseJoinString(pasted: string): JoinString {
  const text = pasted.normalize('NFKC').replace(FILLER, '').toLowerCase();
  // A path or a prompt may hold the prefix too, so every place is tried.
  const results = text.split(PREFIX).slice(1).map(decode);
  const found = results.filter((each) => typeof each !== 'string');
  if (new Set(found.map(formatJoinString)).size > 1)
    throw new UsageError('this holds several join strings; give only the one for this gateway');
  if (found[0]) return found[0];
  const fault = results.findLast((each) => typeof each === 'string');
  if (fault !== undefined) throw new UsageError(`the join string ${fault}; copy it again, whole`);
  throw new UsageError(
    /postern[2-9][\da-f]{100}/.test(text)
      ? 'the join string is from a newer Postern; upgrade this one'
      : `this is no join string: one starts with ${PREFIX}, and \`postern fleet add\` prints it on the IN-CSE`,
  );
}

/** Reads what follows the prefix. A text says what is wrong with it. */
function decode(text: string): JoinString | string {
  const digits = /^[\da-f]*/.exec(text)?.[0] ?? '';
  const bytes = Buffer.from(digits, 'hex');
  const length = bytes.length < PORT_AT ? Infinity : bytes.readUInt16BE();
  if (bytes.length < length) return 'is cut off, or has a character missing or mistyped';
  const body = bytes.subarray(0, Math.max(length - CHECKSUM_BYTES, 0));
  if (body.length < NAMES_AT || !checksumOf(body).equals(bytes.subarray(body.length, length)))
    return 'is mistyped';
  const [id = '', host = '', ...rest] = body.toString('latin1', NAMES_AT).split(' ');
  const port = body.readUInt16BE(PORT_AT);
  if (!GATEWAY_ID.test(id) || !HOST.test(host) || rest.length > 0 || port === 0)
    return 'names no valid gateway and server';
  return {
    id,
    host,
    port,
    pin: body.toString('hex', PIN_AT, TOKEN_AT),
    token: body.toString('hex', TOKEN_AT, NAMES_AT),
  };
}

function checksumOf(body: Buffer): Buffer {
  return createHash('sha256').update(body).digest().subarray(0, CHECKSUM_BYTES);
}
