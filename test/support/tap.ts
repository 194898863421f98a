// A test file takes `t` from here to share a process with other files, which saves each about three seconds. One that
// changes or measures the whole process, as by mocking timers, imports 'tap' itself and so runs alone.
import root from 'tap';

let current = root;

/** Makes `test` the `t` of the file that is imported next. */
export function enterFile(test) {
  current = test;
}

export { current as default };
