// The time and the value of a reading, as every export shows them.
import { ResourceType } from '../protocol/resource-types.js';
import { dataGenerationTimeOf } from '../store/indexes.js';
import type { Resource } from '../store/resource.js';
import type { Value } from '../util/value.js';

/** A time series gives the time of each reading as `dgt`. Any other reading has the time of its creation. */
export function timeOf(reading: Resource): number {
  const isSample = reading.type === ResourceType.timeSeriesInstance;
  return Math.floor((isSample ? dataGenerationTimeOf(reading) : undefined) ?? reading.created);
}

/** Its `con`, or the data points of a flexContainer instance. */
export function valueOf({ type, attributes }: Resource): Value {
  if (type !== ResourceType.flexContainerInstance) return attributes.con ?? null;
  const { cs: _size, lbl: _labels, cnd: _definition, org: _originator, ...points } = attributes;
  return points;
}
