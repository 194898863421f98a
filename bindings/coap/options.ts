/** Option numbers: RFC 7252, 7641, 7959 and 9175, then TS-0008 table 6.2.2.4.0-1. */
export const Option = {
  uriHost: 3,
  etag: 4,
  observe: 6,
  uriPort: 7,
  locationPath: 8,
  uriPath: 11,
  contentFormat: 12,
  maxAge: 14,
  uriQuery: 15,
  accept: 17,
  block2: 23,
  block1: 27,
  size2: 28,
  proxyUri: 35,
  proxyScheme: 39,
  size1: 60,
  requestTag: 292,
  ot: 259,
  rturi: 263,
  ty: 267,
  rvi: 271,
  asri: 275,
  fr: 279,
  rqi: 283,
  rqet: 291,
  rset: 295,
  oet: 299,
  ec: 303,
  rsc: 307,
  gid: 311,
  cto: 319,
  cts: 323,
  ati: 327,
  vsi: 331,
  gtm: 335,
  aus: 339,
  msu: 351,
} as const;

/** The numbers that moved after Release 2. OT, RTURI, TY and RVI stayed. */
export const OlderOption = {
  fr: 256,
  rqi: 257,
  rqet: 260,
  rset: 261,
  oet: 262,
  ec: 264,
  rsc: 265,
  gid: 266,
  cto: 268,
  cts: 269,
  ati: 270,
} as const;

export interface OptionFormat {
  readonly kind: 'text' | 'uint';
  readonly maxLength: number;
  readonly repeatable: boolean;
}

const FORMATS: (OptionFormat | undefined)[] = [];

function define(format: OptionFormat, numbers: number[]): void {
  for (const number of numbers) FORMATS[number] = format;
}

const text = (maxLength: number): OptionFormat => ({ kind: 'text', maxLength, repeatable: false });
const uint = (maxLength: number): OptionFormat => ({ kind: 'uint', maxLength, repeatable: false });

// RFC 7252 stops these at 255 bytes, but a token in the query is longer.
define({ ...text(Infinity), repeatable: true }, [Option.uriPath, Option.uriQuery, Option.locationPath]);
define(text(1034), [Option.uriHost, Option.proxyUri, Option.proxyScheme, Option.gtm]);
define(text(255), [Option.ot, Option.rturi, Option.rvi, Option.asri, Option.vsi, Option.aus, Option.msu]);
define(uint(2), [Option.uriPort, Option.contentFormat, Option.accept]);
define(uint(3), [Option.observe, Option.block1, Option.block2]);
define(uint(4), [Option.maxAge, Option.size1, Option.size2, Option.ty]);
for (const { fr, rqi, rqet, rset, oet, gid, ati, ec, rsc, cto, cts } of [Option, OlderOption]) {
  define(text(255), [fr, rqi, rqet, rset, oet, gid, ati]);
  define(uint(4), [ec, rsc, cto, cts]);
}

export function formatOf(number: number): OptionFormat | undefined {
  return FORMATS[number];
}

/** A receiver that does not understand such an option must refuse the message. */
export function isCritical(number: number): boolean {
  return number % 2 === 1;
}
