import { ResourceType } from '../protocol/resource-types.js';
import type { TypeExtension } from './resource-type.js';

/** Gives `mni` to each new container or time series that sets no bound, so that one device cannot fill the disk. */
export function defaultBoundHooks(maxInstances: number | undefined): TypeExtension[] {
  if (maxInstances === undefined) return [];
  return [ResourceType.container, ResourceType.timeSeries].map((type) => ({
    type,
    beforeSave({ current, author, attributes }) {
      if (current || author.gateway || author.imported) return;
      if ((attributes.mni ?? attributes.mbs ?? attributes.mia) === undefined) attributes.mni = maxInstances;
    },
  }));
}
