// Durations and times as people type them.
import { InvalidArgumentError } from 'commander';
import { parseTimestamp } from '../protocol/time.js';

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^s(ec(ond)?s?)?$/, 1000],
  [/^m(in(ute)?s?)?$/, 60_000],
  [/^h(rs?|ours?)?$/, 3_600_000],
  [/^d(ays?)?$/, 86_400_000],
  [/^w(eeks?)?$/, 7 * 86_400_000],
];
const AMOUNT = /(\d+(?:\.\d+)?) ?([a-z]+) ?/g;
const DAYS_AGO = new Map([
  ['today', 0],
  ['yesterday', 1],
]);
const DAY_AND_TIME =
  /^(today|yesterday|\d{4}[-/]\d\d?[-/]\d\d?)?[t ]?(?:(\d\d?):(\d\d)(?::(\d\d)(\.\d+)?)?)? ?(z|utc|[+-]\d\d(?::?\d\d)?)?$/;

/** `90s`, `2h` or `1 hour 30 min`, in milliseconds. */
export function duration(text: string): number {
  const milliseconds = parseDuration(text.trim().toLowerCase());
  if (milliseconds !== undefined) return milliseconds;
  throw new InvalidArgumentError('It must be a duration such as 90s, 15m, 2h or 7d.');
}

/** For `--since` and `--until`. */
export function moment(text: string): number {
  const time = parseMoment(text, Date.now());
  if (time !== undefined) return time;
  throw new InvalidArgumentError(
    'It must be a time ago such as 15m, 2h or 7d, or today, yesterday, 09:00, or a real date with the year first, such as "2026-03-02 09:00".',
  );
}

/** A time without a zone is local, except in oneM2M's own form, which is always UTC. */
export function parseMoment(typed: string, now: number): number | undefined {
  const text = typed.trim().toLowerCase().replace(/\s+/g, ' ');
  if (text === 'now') return now;
  const ago = parseDuration(text.replace(/^-| ago$/g, ''));
  if (ago !== undefined) return Math.max(Math.round(now - ago), 0);
  return parseTimestamp(text.toUpperCase()) ?? parseDayAndTime(text, now);
}

function parseDuration(text: string): number | undefined {
  if (text === '' || text.replace(AMOUNT, '') !== '') return undefined;
  let sum = 0;
  for (const [, amount, unit = ''] of text.matchAll(AMOUNT))
    sum += Number(amount) * (UNITS.find(([name]) => name.test(unit))?.[1] ?? NaN);
  return Number.isFinite(sum) ? sum : undefined;
}

function parseDayAndTime(text: string, now: number): number | undefined {
  const [, day, hour, minute = '0', second = '0', fraction = '0', zone] = DAY_AND_TIME.exec(text) ?? [];
  if (day === undefined && hour === undefined) return undefined;
  const [year = 0, month = 0, date = 0] = dateOf(day ?? 'today', now);
  const clock = [Number(hour ?? 0), Number(minute), Number(second), Number(fraction) * 1000] as const;
  const utc = new Date(Date.UTC(year, month - 1, date, ...clock));
  // Date rolls 30 February over into March.
  const isReal =
    utc.getUTCMonth() === month - 1 && utc.getUTCDate() === date && clock[1] < 60 && clock[2] < 60;
  if (!isReal) return undefined;
  if (zone === undefined) return new Date(year, month - 1, date, ...clock).getTime();
  const [, sign, hours = 0, minutes = 0] = /^([+-])(\d\d):?(\d\d)?$/.exec(zone) ?? [];
  return utc.getTime() - (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
}

function dateOf(day: string, now: number): number[] {
  const daysAgo = DAYS_AGO.get(day);
  if (daysAgo === undefined) return day.split(/[-/]/).map(Number);
  const date = new Date(now);
  date.setDate(date.getDate() - daysAgo);
  return [date.getFullYear(), date.getMonth() + 1, date.getDate()];
}

/** `2026-03-02 09:00:00`, in this machine's zone. */
export function formatLocalTime(time: number): string {
  const shifted = new Date(time - new Date(time).getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 19).replace('T', ' ');
}

/** `5 min ago` */
export function formatAge(milliseconds: number): string {
  const seconds = Math.max(Math.round(milliseconds / 1000), 0);
  if (seconds < 120) return `${seconds} s ago`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min ago`;
  return seconds < 172_800
    ? `${Math.floor(seconds / 3600)} h ago`
    : `${Math.floor(seconds / 86_400)} days ago`;
}
