import type { Value } from '../../util/value.js';
import type { EvaluationContext } from '../evaluation-context.js';
import type { Location } from '../types.js';
import { joinList, escapeForDisplay } from '../text/format.js';
import {
  eachOf,
  matching,
  mustBe,
  numberIn,
  required,
  strictMap,
  ValidationError,
} from '../../util/validate.js';
import type { FlatReader, FlatWriter } from '../flat/bytes.js';
import type { Condition } from './condition.js';

const EARTH_RADIUS_METRES = 6_371_008.8;

export const readCountry = matching(/^[A-Za-z]{2}$/, 'a two-letter country code');
export const readLatitude = numberIn(-90, 90, 'a latitude from -90 to 90');
export const readLongitude = numberIn(-180, 180, 'a longitude from -180 to 180');
const readCountries = eachOf((item) => readCountry(item).toUpperCase());
const readRadius = numberIn(0, Number.MAX_VALUE, 'a radius of 0 metres or more');

export function readRegion(value: Value | undefined): Condition {
  const fields = strictMap(value, ['accc', 'accr']);
  if ((fields.accc === undefined) === (fields.accr === undefined)) {
    throw new ValidationError('must hold either accc (countries) or accr (a circle)');
  }
  return fields.accr === undefined
    ? required(fields, 'accc', (countries) => new Countries(readCountries(countries)))
    : required(fields, 'accr', readCircle);
}

function readCircle(value: Value | undefined): Circle {
  if (!Array.isArray(value) || value.length !== 3) throw mustBe('[latitude, longitude, metres]', value);
  return new Circle(readLatitude(value[0]), readLongitude(value[1]), readRadius(value[2]));
}

export function unpackRegion(input: FlatReader): Condition {
  const isCircle = input.flag();
  return isCircle ? new Circle(input.float(), input.float(), input.float()) : new Countries(input.texts());
}

function locationIn({ request, facts }: EvaluationContext): Location | undefined {
  return request.originator === undefined ? undefined : facts.locationOf(request.originator);
}

class Countries implements Condition {
  readonly member = 'aclr';

  constructor(private readonly codes: readonly string[]) {}

  evaluate(context: EvaluationContext): boolean {
    const country = locationIn(context)?.country;
    return country !== undefined && this.codes.includes(country.toUpperCase());
  }

  pack(out: FlatWriter): void {
    out.flag(false);
    out.texts(this.codes);
  }

  describeExpected(): string {
    return `the originator is in ${joinList(this.codes, 'or', 'an empty list of countries')}`;
  }

  describeActual(context: EvaluationContext): string {
    return `its country is ${escapeForDisplay(locationIn(context)?.country ?? 'unknown')}`;
  }

  unsatisfiableReason(): string | undefined {
    return this.codes.length === 0 ? 'it lists no country' : undefined;
  }
}

class Circle implements Condition {
  readonly member = 'aclr';

  constructor(
    private readonly latitude: number,
    private readonly longitude: number,
    private readonly radius: number,
  ) {}

  evaluate(context: EvaluationContext): boolean {
    return (this.#metresTo(context) ?? Infinity) <= this.radius;
  }

  pack(out: FlatWriter): void {
    out.flag(true);
    for (const value of [this.latitude, this.longitude, this.radius]) out.float(value);
  }

  describeExpected(): string {
    return `the originator is within ${this.radius} m of ${this.latitude}, ${this.longitude}`;
  }

  describeActual(context: EvaluationContext): string {
    const metres = this.#metresTo(context);
    return metres === undefined ? 'its position is unknown' : `it is ${Math.ceil(metres)} m away`;
  }

  // The haversine formula, which stays exact over a few metres.
  #metresTo(context: EvaluationContext): number | undefined {
    const { latitude, longitude } = locationIn(context) ?? {};
    if (latitude === undefined || longitude === undefined) return undefined;
    const shrink = Math.cos(radians(latitude)) * Math.cos(radians(this.latitude));
    const angle = haversine(latitude - this.latitude) + shrink * haversine(longitude - this.longitude);
    return 2 * EARTH_RADIUS_METRES * Math.asin(Math.min(1, Math.sqrt(angle)));
  }
}

function radians(degrees: number): number {
  return (degrees * Math.PI) / 180;
}

function haversine(degrees: number): number {
  return Math.sin(radians(degrees) / 2) ** 2;
}
