// V8's defaults suit a machine with memory to spare. These flags can all be changed while it runs.
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** An old generation of more than this takes the process towards 100 MB. */
const LARGE_HEAP_BYTES = 24 << 20;
const LOOK_INTERVAL_MS = 500;

/** Call before loading much, since that already makes the young generation grow. */
export function keepMemorySmall(): void {
  // Garbage would pile up to several times what is alive.
  setFlagsFromString('--heap-growing-percent=20');
  tightenWhileLarge();
  // The second optimizer of later Node versions costs over 10 MB, and hot code goes on to the first one anyway.
  setFlagsFromString('--no-maglev');
  // The 64 KB slabs of Node 24 last long enough to reach the old generation, where over 50 MB of them pile up.
  Buffer.poolSize = 8192;
  // An operator who sizes the young generation is left in charge of it.
  if (/semi.space/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`)) return;
  // Under load it would double up to 32 MB, and `--max-semi-space-size` is read only at launch.
  setFlagsFromString('--semi-space-growth-factor=1');
  // So small, it is emptied sooner than helping threads can be woken.
  setFlagsFromString('--no-parallel-scavenge');
}

/** Collecting early and compacting cost up to a quarter of the speed, so a small heap is spared both. */
function tightenWhileLarge(): void {
  let isTight = false;
  setInterval(() => {
    const old = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'old_space');
    const isLarge = (old?.space_size ?? 0) > LARGE_HEAP_BYTES;
    if (isLarge === isTight) return;
    isTight = isLarge;
    // V8 otherwise lets at least 8 MB of garbage gather, and compacts a page only when it is mostly empty.
    setFlagsFromString(`--incremental-marking-hard-trigger=${isTight ? 30 : 0}`);
    setFlagsFromString(isTight ? '--optimize-for-size' : '--no-optimize-for-size');
  }, LOOK_INTERVAL_MS).unref();
}

/** Loading modules would wake it, and it would keep memory for code that never runs again. Returns its resumption. */
export function pauseOptimizer(): () => void {
  setFlagsFromString('--no-turbofan');
  return () => setFlagsFromString('--turbofan');
}
