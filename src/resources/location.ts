// m2m:geoCoordinates, from Release 4: {typ, crd}, with the GeoJSON coordinates as text.
import { isDeepStrictEqual } from 'node:util';
import type { Location } from '../policy/types.js';
import { asString, isFields, type Value } from '../util/value.js';
import { check, mapOf, text, wholeNumber } from '../util/validate.js';

const POINT = 1;
const POSITION = /^\s*\[\s*(-?\d+(?:\.\d+)?)\s*,\s*(-?\d+(?:\.\d+)?)\s*(?:,\s*-?\d+(?:\.\d+)?\s*)?\]\s*$/;
const shape = mapOf({ typ: wholeNumber(1, 6), crd: text }, ['typ', 'crd']);

type Test = (coordinates: unknown) => boolean;

const listOf =
  (item: Test, min: number): Test =>
  (value) =>
    Array.isArray(value) && value.length >= min && value.every(item);
const isPosition: Test = (value) =>
  listOf(Number.isFinite, 2)(value) && Array.isArray(value) && value.length <= 3;
const isLine = listOf(isPosition, 2);
const isRing: Test = (value) =>
  listOf(isPosition, 4)(value) && Array.isArray(value) && isDeepStrictEqual(value[0], value.at(-1));
/** GeoJSON gives a polygon as a list of rings. Clients also send a single ring. */
const isPolygon: Test = (value) => isRing(value) || listOf(isRing, 1)(value);
/** By `typ`, from 2: line, polygon, and then several points, lines or polygons. */
const GEOMETRIES = [isLine, isPolygon, listOf(isPosition, 1), listOf(isLine, 1), listOf(isPolygon, 1)];

export const geoCoordinates = check(
  'a geometry such as {"typ": 1, "crd": "[11.58, 48.14]"}, longitude first',
  (value) => {
    if (!shape.accepts(value) || !isFields(value)) return false;
    if (value.typ === POINT) return pointOf(value) !== undefined;
    try {
      return GEOMETRIES[Number(value.typ) - 2]?.(JSON.parse(asString(value.crd) ?? '')) === true;
    } catch {
      return false;
    }
  },
);

export function pointOf(value: Value | undefined): Location | undefined {
  if (!isFields(value) || value.typ !== POINT || typeof value.crd !== 'string') return undefined;
  const [longitude = NaN, latitude = NaN] = POSITION.exec(value.crd)?.slice(1).map(Number) ?? [];
  return Math.abs(longitude) <= 180 && Math.abs(latitude) <= 90 ? { latitude, longitude } : undefined;
}
