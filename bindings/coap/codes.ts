// Methods, response codes and content formats, and what they are in oneM2M's terms.
import type { Serialization } from '../../src/protocol/binding.js';
import { CODECS } from '../../src/protocol/codecs/index.js';
import { RequestError } from '../../src/protocol/errors.js';
import { Status } from '../../src/protocol/status.js';
import type { MessageOption } from './message.js';

export const Method = { get: 1, post: 2, put: 3, delete: 4 } as const;

/** 404 is 4.04. */
const code = (digits: number): number => (Math.floor(digits / 100) << 5) | (digits % 100);

export const Code = {
  changed: code(204),
  content: code(205),
  continue: code(231),
  badOption: code(402),
  incomplete: code(408),
  tooLarge: code(413),
  unavailable: code(503),
  noProxy: code(505),
} as const;

export const isRequestCode = (value: number): boolean => value > 0 && value < code(100);
export const isResponseCode = (value: number): boolean => value >= code(200) && value < code(600);
export const isSuccessCode = (value: number): boolean => value >> 5 === 2;

/** TS-0008 table 6.2.4-1. The first status of a row is the meaning of its code when no RSC comes with it. */
const STATUSES: Record<number, number[]> = {
  201: [2001, 1001],
  202: [2002],
  204: [2004, 1000, 1002],
  205: [2000],
  400: [4000, 4102, 4104, 4110, 4123, 4124, 4143, 5106, 5219, 5220, 6010, 6022, 6023, 6024, 6028, 6029],
  402: [4000, 4120, 4122],
  403: [
    4103, 4101, 4105, 4106, 4107, 4108, 4109, 4111, 4112, 4113, 4114, 4115, 4116, 4117, 4126, 4127, 5105,
    5203, 5205, 5208, 5214, 5215, 5218, 5222,
  ],
  404: [4004, 4118, 4119, 4121, 5103, 5107, 6003, 6005],
  405: [4005],
  406: [5207],
  415: [4015],
  501: [5001, 4001, 4125, 5206],
  504: [4008, 6030, 6031],
};

const CODE_OF = new Map<number, number>();
const STATUS_OF = new Map<number, number | undefined>([[code(401), Status.noPrivilege]]);
for (const [digits, statuses] of Object.entries(STATUSES)) {
  STATUS_OF.set(code(Number(digits)), statuses[0]);
  for (const status of statuses) if (!CODE_OF.has(status)) CODE_OF.set(status, code(Number(digits)));
}

export function codeOfStatus(status: number, method: number): number {
  if (status === Status.ok && method !== Method.get) return Code.changed;
  return CODE_OF.get(status) ?? code(status < 4000 ? 204 : status < 5000 ? 400 : 500);
}

export function statusOfCode(value: number): number {
  if (isSuccessCode(value)) return STATUS_OF.get(value) ?? Status.ok;
  return STATUS_OF.get(value) ?? (value >> 5 === 4 ? Status.badRequest : Status.internalError);
}

const SERIALIZATIONS = new Map<number | undefined, Serialization>(
  Object.values(CODECS).flatMap(({ name, contentFormats }) => contentFormats.map((format) => [format, name])),
);

export function serializationOf(format: number | undefined): Serialization | undefined {
  return SERIALIZATIONS.get(format);
}

/** For a payload that comes without a Content-Format: a CBOR map, or else JSON. */
export function guessFormat(payload: Buffer): number {
  return CODECS[(payload[0] ?? 0) >> 5 === 5 ? 'cbor' : 'json'].contentFormats[0];
}

/** A failure for which CoAP has a more exact code than the one that its status maps to. */
export class CoapError extends RequestError {
  constructor(
    readonly code: number,
    status: number,
    message: string,
    readonly options: readonly MessageOption[] = [],
  ) {
    super(status, message);
  }
}

export function busy(cause: string): CoapError {
  return new CoapError(Code.unavailable, Status.internalError, `busy: ${cause}; try again later`);
}
