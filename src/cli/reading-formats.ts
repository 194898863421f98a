// The three forms in which `postern readings` prints. Each turns one page at a time into lines.
import { csvLine, textOf } from '../admin/readings/csv.js';
import { encodeJson } from '../protocol/codecs/json.js';
import { DECIMAL, type Fields, getOwn, isFields, plainValue, type Value } from '../util/value.js';
import { counted } from './format.js';
import { Sparkline } from './sparkline.js';
import { formatLocalTime } from './times.js';

export interface ShownReading {
  /** Given only when the readings come from several containers. */
  readonly container: string | undefined;
  readonly time: number;
  readonly value: Value;
}

export interface ReadingFormat {
  lines(page: readonly ShownReading[]): string[];
  end(): string[];
}

const MAX_COLUMNS = 64;
const MAX_PLOTS = 16;

export function jsonFormat(): ReadingFormat {
  /** A line waits for the next, which decides whether it ends in a comma. */
  let held: string | undefined;
  return {
    lines: (page) =>
      page.map(({ container, time, value }) => {
        const line = held === undefined ? '[' : `  ${held},`;
        held = encodeJson({ time: new Date(time).toISOString(), container, value }).toString();
        return line;
      }),
    end: () => (held === undefined ? ['[]'] : [`  ${held}`, ']']),
  };
}

/** If the first page holds only maps, each member gets a column, and a later value that does not fit goes in `other`. */
export function csvFormat(paths: readonly string[]): ReadingFormat {
  let columns: string[] | undefined;
  const cellsOf = (value: Value, names: readonly string[]): string[] => {
    if (names.length === 0) return [value === null ? '' : textOf(value)];
    const members = membersOf(value);
    const fits = members && Object.keys(members).every((name) => names.includes(name));
    return [...names.map((name) => textOf(getOwn(members ?? {}, name) ?? '')), fits ? '' : textOf(value)];
  };
  return {
    lines(page) {
      const isFirst = columns === undefined;
      const names = (columns ??= paths.length > 1 ? [] : columnsOf(page));
      const header = ['time', ...(paths.length > 1 ? ['container'] : []), ...names];
      const rows = page.map(({ container, time, value }) => [
        new Date(time).toISOString(),
        ...(container === undefined ? [] : [container]),
        ...cellsOf(value, names),
      ]);
      if (isFirst) rows.unshift([...header, names.length > 0 ? 'other' : 'value']);
      return rows.map(csvLine);
    },
    end: () => [],
  };
}

function columnsOf(page: readonly ShownReading[]): string[] {
  const maps = page.map(({ value }) => membersOf(value));
  const names = [...new Set(maps.flatMap((members) => Object.keys(members ?? {})))];
  return maps.includes(undefined) || names.length > MAX_COLUMNS ? [] : names;
}

/** Undefined unless it is a map whose members lose no digit as plain values. */
function membersOf(value: Value): Fields | undefined {
  const plain = plainValue(value);
  if (!isFields(plain)) return undefined;
  const isRounded = (member: unknown): boolean =>
    typeof member === 'number' && Math.abs(member) > Number.MAX_SAFE_INTEGER;
  return Object.values(plain).some(isRounded) ? undefined : plain;
}

export function tableFormat(paths: readonly string[]): ReadingFormat {
  const width = paths.reduce((widest, path) => Math.max(widest, path.length), 0);
  const row = (time: string, container: string | undefined, value: string): string =>
    [time.padEnd(19), ...(paths.length > 1 ? [(container ?? '').padEnd(width)] : []), value].join('  ');
  const plots = new Map<string, Sparkline>();
  const plot = (label: string, value: Value | undefined): void => {
    const number = typeof value === 'string' && DECIMAL.test(value) ? Number(value) : value;
    if (typeof number !== 'number' || !Number.isFinite(number)) return;
    if (!plots.has(label) && plots.size < MAX_PLOTS) plots.set(label, new Sparkline());
    plots.get(label)?.add(number);
  };
  let count = 0;
  return {
    lines: (page) =>
      page.flatMap(({ container, time, value }) => {
        const plain = plainValue(value);
        const members = isFields(plain) ? Object.entries(plain) : [['', plain] as const];
        for (const [name, member] of members) plot(`${container ?? ''} ${name}`.trim(), member);
        const line = row(formatLocalTime(time), container, textOf(value));
        return count++ === 0 ? [row('LOCAL TIME', 'CONTAINER', 'VALUE'), line] : [line];
      }),
    end() {
      if (count === 0) return ['There are no readings to show.'];
      const drawn = [...plots].flatMap(([label, sparkline]) => {
        const line = sparkline.render();
        return line === undefined ? [] : [`${line}  ${label}`.trimEnd()];
      });
      return ['', ...drawn, counted(count, 'reading')];
    },
  };
}
