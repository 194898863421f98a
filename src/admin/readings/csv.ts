// Writes CSV that is safe to open in a spreadsheet.
import { encodeJson } from '../../protocol/codecs/json.js';
import { DECIMAL, plainValue, type Value } from '../../util/value.js';

/** Where a formula could begin. Some locales split cells at a semicolon or a tab, whatever the quotes. */
const FORMULA = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

/** Text as it is, bytes in base64, and anything else as JSON. */
export function textOf(value: Value): string {
  const plain = plainValue(value);
  if (plain instanceof Uint8Array) return Buffer.from(plain).toString('base64');
  return typeof plain === 'string' ? plain : encodeJson(value).toString();
}

/** Text that a spreadsheet would run as a formula gets an apostrophe before it. Numbers stay as they are. */
export function csvLine(cells: readonly string[]): string {
  const written = cells.map((cell) => {
    const safe = DECIMAL.test(cell) ? cell : cell.replace(FORMULA, "$1'");
    return /[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  });
  return written.join(',');
}
