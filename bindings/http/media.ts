// Content-Type and Accept (TS-0009 clauses 6.4.2 and 6.4.3, TS-0004 clause 6.7).
import type { Serialization } from '../../src/protocol/binding.js';
import { CODECS } from '../../src/protocol/codecs/index.js';

export interface Media {
  readonly type: string;
  readonly serialization: Serialization;
}

const SUPPORTED = Object.values(CODECS).flatMap(({ name, mediaTypes }) =>
  mediaTypes.map((type): Media => ({ type, serialization: name })),
);

export const DEFAULT_MEDIA: Media = { type: 'application/json', serialization: 'json' };

/** Undefined for XML and for anything else that cannot be read. */
export function mediaOf(contentType: string | undefined): Media | undefined {
  const type = contentType && typeOf(contentType);
  return SUPPORTED.find((media) => media.type === type);
}

/** A parameter of a media type: `3` for `ty` in `application/json; ty=3`. */
export function parameterOf(mediaType: string, name: string): string | undefined {
  for (const parameter of mediaType.split(';').slice(1)) {
    const [key = '', ...value] = parameter.split('=');
    if (key.trim().toLowerCase() === name)
      return value
        .join('=')
        .trim()
        .replace(/^"(.*)"$/, '$1');
  }
  return undefined;
}

/** The best type that `accept` allows, and among equals `preferred`. Undefined if it allows none. */
export function negotiate(accept: string | undefined, preferred: Media): Media | undefined {
  if (!accept || accept === '*/*' || accept === preferred.type) return preferred;
  const qualities = new Map(accept.split(',').map((range) => [typeOf(range), qualityOf(range)]));
  const wildcard = qualities.get('application/*') ?? qualities.get('*/*') ?? 0;
  let best: Media | undefined;
  let bestQuality = 0;
  for (const media of [preferred, ...SUPPORTED]) {
    // Qualities have three decimals, so the nudge only lets a named type win a tie with a wildcard.
    const quality = qualities.get(media.type) ?? wildcard - 0.0001;
    if (quality > bestQuality) [best, bestQuality] = [media, quality];
  }
  return best;
}

function typeOf(mediaType: string): string {
  const end = mediaType.indexOf(';');
  return (end < 0 ? mediaType : mediaType.slice(0, end)).trim().toLowerCase();
}

function qualityOf(range: string): number {
  const quality = Number(parameterOf(range, 'q') ?? 1);
  return Number.isNaN(quality) ? 1 : quality;
}
