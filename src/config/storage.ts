import * as v from 'valibot';
import { about, idPattern, listOf, optionalSetting, section, whole, withDefault } from './setting-types.js';

const quota = section({
  originators: about(listOf(idPattern), 'The IDs that each get this quota.'),
  bytes: about(whole(0), 'The most bytes for each of them.'),
});

const storage = section({
  maxBytes: optionalSetting(
    whole(4 * 2 ** 20),
    'The most bytes that the store may use. Without it, the store may use what the disk has free.',
    1073741824,
  ),
  defaultMaxInstances: optionalSetting(
    whole(1),
    'The most readings (mni) for each new container or time series that sets no mni, mbs or mia. Without it, such a container grows until the store is full.',
    100000,
  ),
  quotas: withDefault(
    listOf(quota),
    [],
    'The most bytes that each originator may hold. Each entry has originators and bytes, and the first that matches applies.',
  ),
});

export const storageEntries = {
  storage: about(v.optional(storage, {}), 'How much the store, and each originator in it, may hold.'),
};
