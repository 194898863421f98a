// m2m:geoCoordinates, from Release 4: {typ, crd}, with the GeoJSON coordinates as text.
import type { Location } from '../policy/types.js';
import { isFields, type Value } from '../protocol/value.js';
import { check, mapOf, text, wholeNumber } from '../util/validate.js';

const POINT = 1;
const POSITION = /^\s*\[\s*(-?\d+(?:\.\d+)?)\s*,\s*(-?\d+(?:\.\d+)?)\s*(?:,\s*-?\d+(?:\.\d+)?\s*)?\]\s*$/;
const shape = mapOf({ typ: wholeNumber(1, 6), crd: text }, ['typ', 'crd']);

export const geoCoordinates = check(
  'a geometry such as {"typ": 1, "crd": "[11.58, 48.14]"}, longitude first',
  (value) => shape.accepts(value) && isFields(value) && (value.typ !== POINT || pointOf(value) !== undefined),
);

export function pointOf(value: Value | undefined): Location | undefined {
  if (!isFields(value) || value.typ !== POINT || typeof value.crd !== 'string') return undefined;
  const [longitude = NaN, latitude = NaN] = POSITION.exec(value.crd)?.slice(1).map(Number) ?? [];
  return Math.abs(longitude) <= 180 && Math.abs(latitude) <= 90 ? { latitude, longitude } : undefined;
}
