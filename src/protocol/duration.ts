import type { Value } from '../util/value.js';
import { check } from '../util/validate.js';

const DURATION =
  /^P(?=.)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?$/;
const DAY = 86_400;
const SECONDS = [365 * DAY, 30 * DAY, DAY, 3600, 60, 1];

/** The milliseconds of an xs:duration. Undefined unless it is one, and longer than nothing. */
export function millisecondsOf(value: Value | undefined): number | undefined {
  const parts = typeof value === 'string' ? DURATION.exec(value) : null;
  const seconds = SECONDS.reduce((sum, unit, index) => sum + unit * Number(parts?.[index + 1] ?? 0), 0);
  const milliseconds = Math.ceil(seconds * 1000);
  return milliseconds > 0 && Number.isSafeInteger(milliseconds) ? milliseconds : undefined;
}

export const duration = check('a duration such as PT10S', (value) => millisecondsOf(value) !== undefined);
