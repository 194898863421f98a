import type { Settings } from '../config/schema.js';
import type { Store } from '../store/store.js';

const MIB = 2 ** 20;

/** `spare` is how much the store may grow before room is short. The last of it is reserved for deleting. */
export function measureRoom(
  store: Store,
  { maxBytes }: Settings['storage'],
): { spare: number; isReserved: boolean } {
  const { used, capacity: onDisk, estimated } = store.measureSpace();
  const capacity = Math.min(onDisk, maxBytes ?? Infinity);
  const left = capacity - used;
  // The less room is left, the less of it may rest on an estimate.
  if (estimated > left / 8) store.startCheckpoint();
  return {
    spare: left - Math.min(Math.max(capacity / 5, 2 * MIB), 512 * MIB),
    isReserved: left < Math.min(Math.max(capacity / 20, MIB), 64 * MIB),
  };
}
