// The primitive parameters that travel as X-M2M headers (TS-0009 clause 6.4), in both directions.
import type { IncomingHttpHeaders } from 'node:http';
import { type Fields, isFields, asStrings, type Value } from '../../src/util/value.js';
import { readAssignments, writeAssignments } from '../token-assignments.js';

interface Format {
  /** Text that does not fit is passed on as it is, for the receiver of the primitive to refuse. */
  read(text: string): Value;
  write(value: Value): string | undefined;
}

const text: Format = {
  read: (header) => header,
  write: (value) => (typeof value === 'object' ? undefined : String(value)),
};
/** Also for a time, which is a timestamp or a number of milliseconds. */
const number: Format = { ...text, read: (header) => (/^-?\d{1,15}$/.test(header) ? Number(header) : header) };
const flag: Format = { ...text, read: (header) => /^(true|1)$/i.test(header) };
const list: Format = {
  read: (header) => itemsOf(header, '+'),
  write: (value) => asStrings(value).join('+') || undefined,
};
const notificationUris: Format = {
  read: (header) => ({ nu: itemsOf(header, '&') }),
  write: (value) => (isFields(value) && value.nu !== undefined ? asStrings(value.nu).join('&') : undefined),
};
const tokenAssignments: Format = {
  read: (header) => readAssignments(itemsOf(header, '+')),
  write: (value) => writeAssignments(value) || undefined,
};

interface Mapping {
  readonly parameter: string;
  readonly header: string;
  readonly lowerCase: string;
  readonly format: Format;
}

function mapping(parameter: string, suffix: string, format: Format): Mapping {
  const header = `X-M2M-${suffix}`;
  return { parameter, header, lowerCase: header.toLowerCase(), format };
}

const COMMON_HEADERS = [
  mapping('fr', 'Origin', text),
  mapping('rqi', 'RI', text),
  mapping('rvi', 'RVI', text),
  mapping('ot', 'OT', text),
  mapping('rset', 'RST', number),
  mapping('ec', 'EC', number),
  mapping('vsi', 'VSI', text),
];

export const REQUEST_HEADERS: readonly Mapping[] = [
  ...COMMON_HEADERS,
  mapping('gid', 'GID', text),
  mapping('rt', 'RTU', notificationUris),
  mapping('rqet', 'RET', number),
  mapping('oet', 'OET', number),
  mapping('aus', 'AS', list),
  // Release 3 has no service user, so the name follows the pattern of the others.
  mapping('msu', 'MSU', text),
];

export const RESPONSE_HEADERS: readonly Mapping[] = [
  mapping('rsc', 'RSC', number),
  ...COMMON_HEADERS,
  mapping('ati', 'ATI', tokenAssignments),
  mapping('cnst', 'CTS', number),
  mapping('cnot', 'CTO', number),
  mapping('asri', 'ASRI', flag),
];

// Node gives and takes one character for each byte of a header; the bytes are UTF-8.
const PLAIN = /^[ -~]*$/;
const CONTROL = /\p{Cc}/u;

export function readHeaders(headers: IncomingHttpHeaders, mappings: readonly Mapping[]): Fields {
  const primitive: Fields = {};
  for (const { parameter, lowerCase, format } of mappings) {
    const header = headers[lowerCase];
    if (typeof header !== 'string') continue;
    primitive[parameter] = format.read(
      PLAIN.test(header) ? header : Buffer.from(header, 'latin1').toString(),
    );
  }
  return primitive;
}

/** A parameter with a control character fits in no header: it is left out, and reported to `onInvalid`. */
export function writeHeaders(
  primitive: Fields,
  mappings: readonly Mapping[],
  onInvalid?: (parameter: string) => void,
): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const { parameter, header, format } of mappings) {
    const value = primitive[parameter];
    const written = value === undefined ? undefined : format.write(value);
    if (written === undefined) continue;
    if (PLAIN.test(written)) headers[header] = written;
    else if (CONTROL.test(written)) onInvalid?.(parameter);
    else headers[header] = Buffer.from(written).toString('latin1');
  }
  return headers;
}

export function itemsOf(header: string, separator: string | RegExp): string[] {
  return header
    .split(separator)
    .map((item) => item.trim())
    .filter((item) => item !== '');
}
