const TIMESTAMP = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(?:[,.](\d{1,6}))?$/;

/** Both in milliseconds. */
export interface TimeSource {
  wall(): number;
  monotonic(): number;
}

/** The expiration time of a resource that does not expire. */
export const NEVER = Date.UTC(9999, 11, 31, 23, 59, 59);
const NEVER_TEXT = '99991231T235959';

/** m2m:timestamp, in UTC: `20260302T175959,250`. */
export function formatTimestamp(time: number): string {
  if (time >= NEVER) return NEVER_TEXT;
  // From its parts, which takes a third of the time of `toISOString`.
  const date = new Date(time);
  const day = date.getUTCFullYear() * 10_000 + (date.getUTCMonth() + 1) * 100 + date.getUTCDate();
  const second = date.getUTCHours() * 10_000 + date.getUTCMinutes() * 100 + date.getUTCSeconds();
  const whole = `${digits(day, 8)}T${digits(second, 6)}`;
  return time % 1000 === 0 ? whole : `${whole},${digits(date.getUTCMilliseconds(), 3)}`;
}

function digits(value: number, count: number): string {
  return String(value).padStart(count, '0');
}

/** Milliseconds since 1970, or undefined for text that is no timestamp or names no real date. */
export function parseTimestamp(text: string): number | undefined {
  const [, year, month, day, hour, minute, second, fraction = ''] = TIMESTAMP.exec(text) ?? [];
  if (year === undefined) return undefined;
  const whole = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`);
  // Date.parse rolls 30 February over into March.
  if (Number.isNaN(whole) || new Date(whole).getUTCDate() !== Number(day)) return undefined;
  return whole + Number(fraction.padEnd(3, '0').slice(0, 3));
}

/** m2m:absRelTimestamp: a timestamp, or milliseconds from `now`. */
export function parseDeadline(value: unknown, now: number): number | undefined {
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  const text = String(value);
  return /^-?\d{1,15}$/.test(text) ? Math.min(Math.max(now + Number(text), 0), NEVER) : parseTimestamp(text);
}
