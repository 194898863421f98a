// Values as text, and the numbers in a reading.
import { clipped } from '../admin/request-outcomes.js';
import { encodeJson } from '../protocol/codecs/json.js';
import { timeOf, valueOf } from '../resources/reading-values.js';
import { sizeOf } from '../store/instances.js';
import type { Resource } from '../store/resource.js';
import { DECIMAL, isFields, plainValue, type Value } from '../util/value.js';
import type { Point, Reading } from './views.js';

export const MAX_READINGS = 240;
/** The most content that is read for one plot. */
const MAX_BYTES = 1 << 20;
const MAX_NUMBERS = 8;
const MAX_NAME = 40;

export function asText(value: Value): string {
  const plain = plainValue(value);
  if (plain instanceof Uint8Array)
    return `${plain.length} bytes: ${Buffer.from(plain.subarray(0, 1024)).toString('hex')}`;
  return typeof plain === 'string' ? plain : encodeJson(value).toString();
}

export function readingsOf(parentPath: string, instances: Iterable<Resource>): Reading[] {
  const readings: Reading[] = [];
  let bytes = 0;
  for (const instance of instances) {
    readings.push({
      path: `${parentPath}/${instance.name}`,
      ...pointOf(timeOf(instance), valueOf(instance)),
    });
    bytes += sizeOf(instance);
    if (readings.length >= MAX_READINGS || bytes >= MAX_BYTES) break;
  }
  return readings;
}

export function pointOf(time: number, value: Value): Point {
  return {
    time: new Date(time).toISOString(),
    text: clipped(asText(value)),
    numbers: numbersIn(plainValue(value)),
  };
}

function numbersIn(content: Value): Reading['numbers'] {
  const value = typeof content === 'string' && content.startsWith('{') ? parsed(content) : content;
  const members: [string, unknown][] = isFields(value) ? Object.entries(value) : [['', value]];
  return members
    .map(([name, member]) => [clipped(name, MAX_NAME), numberIn(member)] as const)
    .filter(([, number]) => Number.isFinite(number))
    .slice(0, MAX_NUMBERS);
}

function numberIn(value: unknown): number {
  if (typeof value === 'number') return value;
  return typeof value === 'string' && DECIMAL.test(value.trim()) ? Number(value) : NaN;
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
