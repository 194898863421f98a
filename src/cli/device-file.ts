// Reads a list of devices from CSV, as spreadsheets save it.
import { statSync } from 'node:fs';
import { CsvError, parse } from 'csv-parse/sync';
import * as v from 'valibot';
import { type DeviceRow, MAX_IMPORTED_DEVICES } from '../admin/devices/add.js';
import { readTextFile } from '../config/text-file.js';
import { UsageError } from '../protocol/errors.js';

type Column = 'id' | 'secret' | 'name';

export interface DeviceFile {
  readonly devices: DeviceRow[];
  /** The titles of the columns that were not read. */
  readonly ignored: string[];
}

const MAX_BYTES = 16 << 20;
const DELIMITERS = [',', ';', '\t', '|'];
/** A title, notes or Excel's `sep=;` may stand above the header. */
const HEADER_LINES = 20;
const TITLES: Record<Column, RegExp> = {
  id: /^((device|ae)?id|identity)$/,
  secret: /^(secret|psk|key|password|(factory|preshared)key)$/,
  name: /^(device|friendly)?name$/,
};
const recordsSchema = v.array(
  v.object({ record: v.array(v.string()), info: v.object({ lines: v.number() }) }),
);

export function readDeviceFile(file: string): DeviceFile {
  if ((statSync(file, { throwIfNoEntry: false })?.size ?? 0) > MAX_BYTES)
    throw new UsageError(`${file} is over ${MAX_BYTES >> 20} MiB; split it`);
  const lines = readTextFile(file).split('\n');
  const { index, delimiter } = findHeader(file, lines);
  const [header, ...rows] = parseRows(file, lines, index, delimiter);
  const titles = header?.cells ?? [];
  const columnOf = (column: Column): number => {
    const [first = -1, second] = titles.flatMap((title, at) => (isTitle(column, title) ? at : []));
    if (second === undefined) return first;
    throw new UsageError(
      `${header?.place}: both "${titles[first]}" and "${titles[second]}" could be the ${column}`,
    );
  };
  const [id, secret, name] = [columnOf('id'), columnOf('secret'), columnOf('name')];

  const devices = rows.flatMap(({ cells, place }) => {
    const isHeaderAgain = cells.join() === titles.join();
    if (isHeaderAgain || cells.every((cell) => cell === '') || cells[0]?.startsWith('#')) return [];
    if (cells.slice(titles.length).some((cell) => cell !== ''))
      throw new UsageError(`${place}: this row has more cells than the header; put quotes around its text`);
    return { id: cells[id] ?? '', secret: cells[secret] || undefined, name: cells[name] || undefined, place };
  });
  if (devices.length === 0) throw new UsageError(`${file}: there is no device below the header`);
  if (devices.length > MAX_IMPORTED_DEVICES)
    throw new UsageError(`${file} has over ${MAX_IMPORTED_DEVICES} devices; split it`);
  return { devices, ignored: titles.filter((title, at) => title !== '' && ![id, secret, name].includes(at)) };
}

function isTitle(column: Column, title: string): boolean {
  return TITLES[column].test(title.toLowerCase().replace(/[^\p{L}\d]/gu, ''));
}

function findHeader(file: string, lines: readonly string[]): { index: number; delimiter: string } {
  for (const [index, line] of lines.slice(0, HEADER_LINES).entries()) {
    const delimiter = DELIMITERS.find(
      (each) => line.split(each).some((title) => isTitle('id', title)) && line.includes(each),
    );
    if (delimiter !== undefined || isTitle('id', line)) return { index, delimiter: delimiter ?? ',' };
  }
  throw new UsageError(
    `${file}:1: there is no header with a column "id"; the first row must be like id,secret,name`,
  );
}

function parseRows(
  file: string,
  lines: readonly string[],
  first: number,
  delimiter: string,
): { cells: string[]; place: string }[] {
  const options = { delimiter, info: true, relax_column_count: true, relax_quotes: true, trim: true };
  try {
    return v.parse(recordsSchema, parse(lines.slice(first).join('\n'), options)).map(({ record, info }) => ({
      // Spreadsheets keep digits as text by writing ="0012".
      cells: record.map((cell) => cell.replace(/^[\s\u200b]+|[\s\u200b]+$/g, '').replace(/^="(.*)"$/, '$1')),
      place: `${file}:${first + info.lines}`,
    }));
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    // The parser's own message could quote a secret.
    throw new UsageError(
      `${file}:${first + Number(error.lines)}: a quotation mark here or above is not closed`,
    );
  }
}
