import { timestamp } from '../../protocol/data-types.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { formatTimestamp, NEVER, parseDeadline } from '../../protocol/time.js';
import { dataGenerationTimeOf } from '../../store/indexes.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import { prefixed } from '../../store/table.js';
import { RequestError } from '../../util/request-error.js';
import { anything, check, count, either } from '../../util/validate.js';
import { asString, quote } from '../../util/value.js';
import { announceable, optional, readOnly, required, universalAttributes } from '../attributes.js';
import type { ResourceTypeDefinition, TypeExtension } from '../resource-type.js';
import { measureContent } from './content-instance.js';

/** A device without a clock says how long ago it measured. */
const offset = check(
  'milliseconds from now',
  (value) => typeof value === 'number' && Number.isInteger(value) && Math.abs(value) < NEVER / 1000,
);

export const timeSeriesInstance: ResourceTypeDefinition = {
  type: ResourceType.timeSeriesInstance,
  name: 'timeSeriesInstance',
  shortName: 'm2m:tsi',
  prefix: 'tsi',
  parents: [ResourceType.timeSeries],
  attributes: {
    ...universalAttributes,
    ...announceable,
    dgt: required(either(timestamp, offset)),
    con: required(anything),
    snr: optional(count),
    cs: readOnly,
  },
  announce: { always: ['lbl'], optional: ['dgt', 'snr', 'con'] },
};

export function timeSeriesInstanceHooks(records: ResourceTables): TypeExtension {
  return {
    type: ResourceType.timeSeriesInstance,
    beforeSave(draft) {
      const { attributes, parent, now, tree } = draft;
      attributes.dgt = asString(attributes.dgt) ?? formatTimestamp(parseDeadline(attributes.dgt, now) ?? now);
      const moment = dataGenerationTimeOf(draft);
      if (parent && moment !== undefined) {
        for (const { key } of records.indexes.moments.entries(prefixed(parent.serial, moment))) {
          if (!tree.at([parent.serial, key[2]])) continue;
          throw new RequestError(Status.conflict, `there is an instance with dgt ${quote(attributes.dgt)}`);
        }
      }
      measureContent(draft);
    },
  };
}
