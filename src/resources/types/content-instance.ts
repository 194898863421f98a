import { encodeJson } from '../../protocol/codecs/json.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { EncodedValue, type Value } from '../../util/value.js';
import { announceable, creator, readOnly, optional, required, universalAttributes } from '../attributes.js';
import { timestamp, uri } from '../../protocol/data-types.js';
import { anything, map, matching } from '../../util/validate.js';
import type { ResourceTypeDefinition, Draft } from '../resource-type.js';

/** Older clients write a word such as `text` for the media type. */
export const contentInfo = matching(
  /^[^:/\s]+(\/[^:/]+)?(:[0-2](:[0-5])?)?$/,
  'a media type and encoding such as text/plain:0',
);

const LONGEST_CBOR_ARGUMENT = 8;

/** Content that is neither text nor bytes counts as its JSON, however it came in. */
export function sizeOfContent(content: Value): number {
  if (content instanceof EncodedValue) {
    // Tags and padding vanish from the plain value, and must not be a way around `mbs`.
    const { serialization, bytes, plain } = content;
    return Math.max(
      sizeOfContent(plain),
      bytes.length - (serialization === 'cbor' ? LONGEST_CBOR_ARGUMENT : 0),
    );
  }
  const isRaw = typeof content === 'string' || content instanceof Uint8Array;
  return Buffer.byteLength(isRaw ? content : encodeJson(content));
}

export function measureContent({ attributes }: Draft): void {
  attributes.cs = sizeOfContent(attributes.con ?? '');
}

export const contentInstance: ResourceTypeDefinition = {
  type: ResourceType.contentInstance,
  name: 'contentInstance',
  shortName: 'm2m:cin',
  prefix: 'cin',
  parents: [ResourceType.container],
  attributes: {
    ...universalAttributes,
    ...announceable,
    st: readOnly,
    cr: creator,
    cnf: optional(contentInfo),
    cs: readOnly,
    conr: optional(map),
    or: optional(uri),
    dgt: optional(timestamp),
    con: required(anything),
  },
  announce: { always: ['lbl'], optional: ['cnf', 'conr', 'or', 'dgt', 'con'] },
  beforeSave: measureContent,
};
