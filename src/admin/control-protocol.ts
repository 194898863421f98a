// The protocol of the control socket. A connection carries one command, as lines of JSON. The client sends {command,
// input}. The gateway sends any number of {item}, then {result} or {error, usage}.
import { closeSync, existsSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { SERIALIZATIONS } from '../protocol/codecs/index.js';
import { encodedValueOf } from '../protocol/codecs/content/encoded.js';
import { OperatorError } from '../protocol/errors.js';
import { EncodedValue, type Fields, isFields, isValue, type Value } from '../util/value.js';

const SOCKET = 'socket';
/** The shortest limit on a socket's path among Node's platforms (Linux has 107). A longer path is silently cut. */
const MAX_PATH = 103;
const MAX_MESSAGE = 64 * 2 ** 20;
const BYTES = '$bytes';

/** The socket's own folder, whose permissions keep other users out even before the socket's are set. */
export function controlFolder(dataDir: string): string {
  return join(dataDir, 'control');
}

/** A path to the socket that fits a socket address. It holds until `release` is called. */
export function socketPath(dataDir: string): { path: string; release: () => void } {
  const folder = controlFolder(dataDir);
  const path = join(folder, SOCKET);
  if (Buffer.byteLength(path) <= MAX_PATH) return { path, release() {} };
  if (!existsSync('/proc/self/fd'))
    throw new OperatorError(`${path} is too long for a socket; shorten dataDir`);
  const descriptor = openSync(folder, 'r');
  return { path: `/proc/self/fd/${descriptor}/${SOCKET}`, release: () => closeSync(descriptor) };
}

export function lineOf(message: Fields): string {
  return `${JSON.stringify(message, pack)}\n`;
}

/** Reads only as fast as the messages are taken, and leaves the socket open. */
export async function* messagesFrom(socket: Socket): AsyncGenerator<Fields, void> {
  let pending = '';
  for await (const chunk of socket.setEncoding('utf8').iterator({ destroyOnReturn: false })) {
    const lines = String(chunk).split('\n');
    lines[0] = pending + lines[0];
    pending = lines.pop() ?? '';
    if (pending.length > MAX_MESSAGE) throw new OperatorError('a control message is too large');
    for (const line of lines) yield parseMessage(line);
  }
}

function parseMessage(line: string): Fields {
  try {
    const message: unknown = JSON.parse(line, unpack);
    if (isValue(message) && isFields(message)) return message;
  } catch {
    // The parser's own message could quote a secret.
  }
  throw new OperatorError('a control message is not a JSON object');
}

// JSON has no byte strings, so they travel as {$bytes}, and encoded content as {$cbor} or {$json}, all in base64.
// A member whose name starts with $ gains another.
function pack(this: Record<string, Value>, name: string, value: Value): Value {
  const original = this[name];
  if (original instanceof Uint8Array) return { [BYTES]: Buffer.from(original).toString('base64') };
  if (original instanceof EncodedValue)
    return { [`$${original.serialization}`]: Buffer.from(original.bytes).toString('base64') };
  return renamed(value, (member) => `$${member}`);
}

/** Undoes what `lineOf` did to bytes, for JSON that another parser has read. */
export function unpacked(value: Value): Value {
  if (Array.isArray(value)) return value.map(unpacked);
  if (!isFields(value)) return value;
  const members = Object.entries(value).map(([name, member = null]) => [name, unpacked(member)] as const);
  return unpack('', Object.fromEntries(members));
}

function unpack(_name: string, value: Value): Value {
  if (!isFields(value)) return value;
  if (value[BYTES] !== undefined) return bytesAt(value, BYTES);
  const serialization = SERIALIZATIONS.find((name) => value[`$${name}`] !== undefined);
  if (serialization) return encodedValueOf(serialization, bytesAt(value, `$${serialization}`));
  return renamed(value, (member) => member.replace(/^\$\$/, '$'));
}

function bytesAt(fields: Fields, name: string): Buffer {
  const text = fields[name];
  const decoded = Buffer.from(typeof text === 'string' ? text : '', 'base64');
  if (decoded.toString('base64') !== text) throw new OperatorError(`${name} must be base64`);
  return decoded;
}

function renamed(value: Value, rename: (name: string) => string): Value {
  if (!isFields(value) || !Object.keys(value).some((name) => name.startsWith('$'))) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, member]) => [name.startsWith('$') ? rename(name) : name, member]),
  );
}
