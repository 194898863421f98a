import { RequestError } from './errors.js';
import { Status } from './status.js';
import {
  type Fields,
  isFields,
  asNumber,
  asString,
  mapLeaves,
  plainValue,
  type Value,
} from '../util/value.js';

/** The `op` of a request. */
export const Operation = { create: 1, retrieve: 2, update: 3, delete: 4, notify: 5 } as const;
export type OperationName = keyof typeof Operation;

export const RELEASES: readonly string[] = ['2a', '3', '4'];

/** A request as it travels, `{op, to, fr, rqi, rvi, ty, pc, …}`. Nothing in it is checked yet. */
export type RequestPrimitive = Fields;

export interface ResponsePrimitive extends Fields {
  rsc: number;
  rqi?: string;
  rvi?: string;
  pc?: Value;
}

export function isResponse(value: Value | undefined): value is ResponsePrimitive {
  return (
    isFields(value) &&
    Number.isInteger(asNumber(value.rsc)) &&
    [value.rqi, value.rvi].every((member) => member === undefined || typeof member === 'string')
  );
}

/** The answer to a request that failed. Only a `RequestError` has a message meant for the originator. */
export function failureOf(request: RequestPrimitive, error: unknown): ResponsePrimitive {
  const known = error instanceof RequestError;
  const release = asString(request.rvi);
  return {
    rsc: known ? error.status : Status.internalError,
    rqi: asString(request.rqi),
    rvi: release !== undefined && RELEASES.includes(release) ? release : '3',
    pc: { 'm2m:dbg': known ? error.message : 'internal error; see the log of the gateway' },
  };
}

/** The `m2m:dbg` of a response, if it has one. */
export function causeOf(response: ResponsePrimitive): string | undefined {
  return isFields(response.pc) ? asString(response.pc['m2m:dbg']) : undefined;
}

/** For a program that embeds the gateway, to which each `con` is a plain value. */
export function withPlainContent(response: ResponsePrimitive): ResponsePrimitive {
  return response.pc === undefined ? response : { ...response, pc: mapLeaves(response.pc, plainValue) };
}
