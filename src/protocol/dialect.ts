import { asNumber, type Fields, type Value } from '../util/value.js';

/** The choices of `compatibility.dialect`. All but `strict` take every spelling that has one meaning. */
export const DIALECTS = ['tolerant', 'strict', 'mobius', 'acme'] as const;
export type DialectName = (typeof DIALECTS)[number];

/** A number, or the text of one as JSON would write it. */
export function spelledNumber(value: Value | undefined): number | undefined {
  if (typeof value !== 'string') return asNumber(value);
  return /^-?(0|[1-9]\d{0,14})(\.\d+)?$/.test(value) ? Number(value) : undefined;
}

/** A response whose status may be text, and whose request ID or release may be a number. */
export function tolerantResponse(response: Fields): Fields {
  const [rqi, rvi] = [response.rqi, response.rvi].map((each) =>
    typeof each === 'number' ? String(each) : each,
  );
  return { ...response, rsc: spelledNumber(response.rsc), rqi, rvi };
}
