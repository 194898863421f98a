export const WEEKDAYS = ['Sunday', 'Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday'];
const MONTHS = 'January February March April May June July August September October November December'.split(
  ' ',
);

/** A valid window in words: `* * 8-17 * * 1-5 *` is `08:00 to 17:59 on Monday to Friday`. */
export function describeWindow(window: string): string {
  if (window.includes('/')) return `within "${window}"`;
  const [second = '*', minute = '*', hour = '*', day = '*', month = '*', weekday = '*', year = '*'] = window
    .trim()
    .split(/\s+/);
  const clock =
    second === '*' && minute === '*'
      ? [phrase('', hour, (from, to) => `${clockTime(from, '0')} to ${clockTime(to, '59')}`)]
      : second === '*' && /^\d+$/.test(hour)
        ? [phrase('', minute, (from, to) => `${clockTime(hour, from)} to ${clockTime(hour, to)}`)]
        : [phrase('in second', second), phrase('in minute', minute), phrase('in hour', hour)];
  const weekdays = named((value) => WEEKDAYS[value]);
  const months = named((value) => MONTHS[value - 1]);
  const days = [phrase('on', weekday, weekdays), phrase('on day', day)];
  const calendar = [...days, phrase('in', month, months), phrase('in', year)];
  return [...clock, ...calendar].filter((part) => part !== '').join(' ') || 'any time';
}

function clockTime(hour: string, minute: string): string {
  return `${hour.padStart(2, '0')}:${minute.padStart(2, '0')}`;
}

type RangeWords = (from: string, to: string) => string;

function named(nameOf: (value: number) => string | number | undefined): RangeWords {
  return (from, to) => [...new Set([nameOf(Number(from)), nameOf(Number(to))])].join(' to ');
}

function phrase(lead: string, field: string, inWords = named(Number)): string {
  const items = field.split(',');
  if (items.includes('*')) return '';
  const ranges = items.map((item) => {
    const [from = '', to = from] = item.split('-');
    return inWords(from, to);
  });
  return `${lead} ${ranges.join(', ')}`.trim();
}
