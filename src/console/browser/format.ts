// Numbers and times for people. Times are in the browser's zone.

const NUMBER = new Intl.NumberFormat('en', { maximumSignificantDigits: 7 });
const BYTE_UNITS = ['B', 'kB', 'MB', 'GB'];

export function count(value: number, noun = '', plural = `${noun}s`): string {
  return `${value.toLocaleString('en')}${noun && ` ${value === 1 ? noun : plural}`}`;
}

export function measure(value: number): string {
  const size = Math.abs(value);
  return size >= 1e7 || (size > 0 && size < 1e-4) ? value.toExponential(2) : NUMBER.format(value);
}

export function bytes(value: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(value, 1)) / 3), BYTE_UNITS.length - 1);
  return `${Number((value / 1000 ** power).toPrecision(3))} ${BYTE_UNITS[power]}`;
}

/** `2026-03-02 17:59:59` */
export function moment(time: string | number): string {
  const date = new Date(time);
  if (date.getUTCFullYear() >= 9999) return 'never';
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace('T', ' ');
}

/** Without the date, if that is today's. */
export function recent(time: string | number): string {
  return moment(time).replace(moment(Date.now()).slice(0, 11), '');
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
