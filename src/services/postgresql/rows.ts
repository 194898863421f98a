// A reading as a row of the table. It is the same row on its gateway and at any IN-CSE that has its copy.
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { readAddress } from '../../protocol/address.js';
import { type CseIdentity, spRelativeId } from '../../protocol/identifiers.js';
import { ANNOUNCED, ResourceType } from '../../protocol/resource-types.js';
import { timeOf, valueOf } from '../../resources/reading-values.js';
import type { ReadingSlice } from '../../store/backlog/cursors.js';
import { UNKNOWN_EPOCH } from '../../store/backlog/epochs.js';
import type { Resource } from '../../store/resource.js';
import { asString, EncodedValue, type Fields, type Value } from '../../util/value.js';
import { jsonbOf, numberIn, type RawContent, rawOf } from './content.js';

/** The CSE-ID at the start of an address. */
const HOST = /^(\/\/[^/]+)?\/[^/]+/;
/** Text that a `text` column takes, and that is short enough for an index. */
const INDEXABLE = /^[!-~]{0,1000}$/;
const KEPT_ATTRIBUTES = ['lbl', 'cnf', 'conr', 'or', 'dgt', 'snr', 'cr', 'org'];

/** Times are milliseconds since 1970. */
export interface ReadingRow {
  readonly time: number;
  readonly gateway: string;
  readonly container: string;
  readonly value: number | null;
  /** As JSON text, like `attributes`. */
  readonly content: string | null;
  readonly raw: RawContent | undefined;
  readonly attributes: string | null;
  readonly id: string;
  readonly created: number;
  readonly epoch: number | null;
  readonly checksum: number;
  /** What `content` and `raw` were made of. */
  readonly source: Value;
}

/** The address of a copy's original: by its path if the gateway has told that, and else by its ID. */
export function originalAddressOf({ attributes, notes }: Resource): string {
  const link = asString(attributes.lnk) ?? '';
  return notes?.originalPath === undefined ? link : `${HOST.exec(link)?.[0] ?? ''}/${notes.originalPath}`;
}

/** `address` is that of the original holder. A copy's starts with the CSE-ID that was checked when it was announced. */
export function rowsOf(
  { instances, epoch, correction }: ReadingSlice,
  address: string,
  home: CseIdentity,
): ReadingRow[] {
  // Only the start is parsed, since the path is the gateway's own word and may be no valid address.
  const host = HOST.exec(address)?.[0] ?? home.id;
  const gateway = indexable(spRelativeId(readAddress(host, home)?.host ?? host, home));
  const container = indexable(withoutHost(address));
  return instances.map((instance) => {
    const { type, created, attributes } = instance;
    const isCopy = type > ANNOUNCED;
    const original = isCopy ? { ...instance, type: type - ANNOUNCED } : instance;
    // A sample brings its own time, and a gateway corrects the others before it sends them.
    const isCorrected = !isCopy && type !== ResourceType.timeSeriesInstance;
    const source = valueOf(instance);
    const { text, isExact } = jsonbOf(source);
    return {
      time: timeOf(original) + (isCorrected ? correction : 0),
      gateway,
      container,
      value: numberIn(source),
      content: text,
      raw: isExact ? undefined : rawOf(source),
      attributes: keptAttributesOf(attributes),
      id: indexable(isCopy ? withoutHost(asString(attributes.lnk) ?? '') : instance.id),
      created,
      epoch: epoch === UNKNOWN_EPOCH ? null : epoch,
      // Of the decoded content, since the uplink may encode it anew.
      checksum: crc32(source instanceof EncodedValue ? jsonbOf(source.plain).text : text) | 0,
      source,
    };
  });
}

/** The row with its content as bytes alone, which PostgreSQL does not parse. */
export function asRawRow(row: ReadingRow): ReadingRow {
  return { ...row, value: null, content: null, attributes: null, raw: rawOf(row.source) };
}

function withoutHost(address: string): string {
  return address.slice((HOST.exec(address)?.[0].length ?? -1) + 1);
}

function keptAttributesOf(attributes: Readonly<Fields>): string | null {
  let kept: Fields | undefined;
  for (const name of KEPT_ATTRIBUTES)
    if (attributes[name] !== undefined) (kept ??= {})[name] = attributes[name];
  return kept ? jsonbOf(kept).text : null;
}

/** Other text is cut short, and ends in a digest that keeps it apart from the rest. */
function indexable(text: string): string {
  if (INDEXABLE.test(text)) return text;
  const digest = createHash('sha256').update(text).digest('hex').slice(0, 16);
  return `${text.replace(/[^!-~]/g, '_').slice(0, 900)}#${digest}`;
}
