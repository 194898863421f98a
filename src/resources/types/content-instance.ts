import { encodeJson } from '../../protocol/json.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Value } from '../../protocol/value.js';
import { announceable, creator, generated, optional, required, universal } from '../attributes.js';
import { anything, map, matching, timestamp, uri } from '../checks.js';
import type { Definition, Draft } from '../definition.js';

export const contentInfo = matching(
  /^[^:/\s]+\/[^:/]+(:[0-2](:[0-5])?)?$/,
  'a media type and encoding such as text/plain:0',
);

/** Content that is neither text nor bytes counts as its JSON, however it came in. */
export function sizeOfContent(content: Value): number {
  const isRaw = typeof content === 'string' || content instanceof Uint8Array;
  return Buffer.byteLength(isRaw ? content : encodeJson(content));
}

export function measureContent({ attributes }: Draft): void {
  attributes.cs = sizeOfContent(attributes.con ?? '');
}

export const contentInstance: Definition = {
  type: ResourceType.contentInstance,
  name: 'contentInstance',
  root: 'm2m:cin',
  prefix: 'cin',
  parents: [ResourceType.container],
  attributes: {
    ...universal,
    ...announceable,
    st: generated,
    cr: creator,
    cnf: optional(contentInfo),
    cs: generated,
    conr: optional(map),
    or: optional(uri),
    dgt: optional(timestamp),
    con: required(anything),
  },
  settle: measureContent,
};
