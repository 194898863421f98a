// V8's defaults suit a machine with memory to spare. These flags can all be changed while it runs.
import { setFlagsFromString } from 'node:v8';

/** Call before loading much, since that already makes the young generation grow. */
export function keepMemorySmall(): void {
  // Garbage would pile up to several times what is alive.
  setFlagsFromString('--heap-growing-percent=20');
  // That share is never less than 8 MB, so a collection begins when about a third of it is used.
  setFlagsFromString('--incremental-marking-hard-trigger=30');
  // Otherwise a page is compacted only when it is mostly empty, and the heap creeps to nearly twice its content.
  setFlagsFromString('--optimize-for-size');
  // The second optimizer of later Node versions costs over 10 MB, and hot code goes on to the first one anyway.
  setFlagsFromString('--no-maglev');
  // An operator who sizes the young generation is left in charge of it.
  if (/semi.space/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`)) return;
  // Under load it would double up to 32 MB, and `--max-semi-space-size` is read only at launch.
  setFlagsFromString('--semi-space-growth-factor=1');
  // So small, it is emptied sooner than helping threads can be woken.
  setFlagsFromString('--no-parallel-scavenge');
}

/** Loading modules would wake it, and it would keep memory for code that never runs again. Returns its resumption. */
export function pauseOptimizer(): () => void {
  setFlagsFromString('--no-turbofan');
  return () => setFlagsFromString('--turbofan');
}
