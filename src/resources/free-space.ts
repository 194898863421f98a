import type { Settings } from '../config/schema.js';
import type { Store } from '../store/store.js';

const MIB = 2 ** 20;

/**
 * `spare` is how many bytes the store may grow before room counts as short, and is negative from then on. `isReserved`
 * says that only the last part is left, which is kept for deleting.
 */
export function measureFreeSpace(
  store: Store,
  { maxBytes }: Settings['storage'],
): { spare: number; isReserved: boolean } {
  const { used, capacity: onDisk, estimated } = store.measureSpace();
  const capacity = Math.min(onDisk, maxBytes ?? Infinity);
  const left = capacity - used;
  // What is only in the journal has an estimated size. As room runs out, a checkpoint makes the figure exact.
  if (estimated > left / 8) store.startCheckpoint();
  return {
    spare: left - Math.min(Math.max(capacity / 5, 2 * MIB), 512 * MIB),
    isReserved: left < Math.min(Math.max(capacity / 20, MIB), 64 * MIB),
  };
}
