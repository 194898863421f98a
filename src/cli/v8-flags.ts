// Tunes V8: for low memory use on a gateway, and for speed on an IN-CSE. Each of these flags can be changed at run time.
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** An old generation of more than this takes the process towards 100 MB. */
const LARGE_HEAP_BYTES = 24 << 20;
/** An IN-CSE's young generation stops growing here. On Node 24 it would go on to 128 MB. */
const LARGE_YOUNG_BYTES = 16 << 20;
const CHECK_INTERVAL_MS = 500;

/** Call before loading much, since that already makes the young generation grow. */
export function keepMemorySmall(): void {
  // By default the heap grows to several times its live data before it is collected.
  setFlagsFromString('--heap-growing-percent=20');
  // Off until `tuneForRole`, since optimizing start-up code leaves 4 MB behind.
  setFlagsFromString('--no-turbofan');
  // Maglev costs over 10 MB, and TurboFan optimizes hot code anyway.
  setFlagsFromString('--no-maglev');
  // The 64 KB slabs of Node 24 last long enough to reach the old generation, where over 50 MB of them pile up.
  Buffer.poolSize = 8192;
  // Leave the young generation alone if the operator has sized it.
  if (/semi.space/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`)) return;
  // Stop the young generation from growing to 32 MB. `--max-semi-space-size` is read only at launch.
  setFlagsFromString('--semi-space-growth-factor=1');
  // A young generation this small is collected faster than helper threads can wake up.
  setFlagsFromString('--no-parallel-scavenge');
}

/** Calls `onChange` at once, and then whenever a space of the heap passes this size, in either direction. */
function watchSpace(name: string, bytes: number, onChange: (isLarge: boolean) => void): void {
  let wasLarge = false;
  onChange(wasLarge);
  setInterval(() => {
    const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === name);
    const isLarge = (space?.space_size ?? 0) >= bytes;
    if (isLarge !== wasLarge) onChange((wasLarge = isLarge));
  }, CHECK_INTERVAL_MS).unref();
}

/** Collects early and compacts, which costs up to a quarter of the speed. */
function setTight(isTight: boolean): void {
  // V8 otherwise lets at least 8 MB of garbage gather, and compacts a page only when it is mostly empty.
  setFlagsFromString(`--incremental-marking-hard-trigger=${isTight ? 30 : 0}`);
  setFlagsFromString(isTight ? '--optimize-for-size' : '--no-optimize-for-size');
}

/**
 * Call once the CSE is ready. Under a fleet's load, a gateway's small heap would cost an IN-CSE a third of its speed.
 * Its heap grows only with the load, so an idle one stays as small.
 */
export function tuneForRole(role: 'mn' | 'in'): void {
  setFlagsFromString('--turbofan');
  // Code that TurboFan has not reached takes twice the time, and by default that lasts for tens of thousands of requests.
  if (!process.versions.node.startsWith('20.')) setFlagsFromString('--invocation-count-for-turbofan=500');
  if (role === 'mn') return watchSpace('old_space', LARGE_HEAP_BYTES, setTight);
  setFlagsFromString('--heap-growing-percent=30');
  watchSpace('new_space', LARGE_YOUNG_BYTES, (isLarge) =>
    setFlagsFromString(`--semi-space-growth-factor=${isLarge ? 1 : 2}`),
  );
}
