// The process behind `checkInSubprocess`: node check-process.js DIRECTORY OWNER
import { setPriority } from 'node:os';
import { codeOf, messageOf } from '../../protocol/errors.js';
import type { Store } from '../../store/store.js';
import { checkStore } from './check.js';
import type { CheckReport } from './check-in-subprocess.js';
import { inspect } from './disk.js';

const LOWEST_PRIORITY = 19;
const [directory = '', owner = ''] = process.argv.slice(2);

/** The priority is lowered only after the store is open, because the gateway waits while it is being opened. */
function checkAtLowPriority(store: Store): CheckReport {
  try {
    setPriority(LOWEST_PRIORITY);
  } catch (error) {
    if (codeOf(error) !== 'ERR_SYSTEM_ERROR') throw error;
  }
  return checkStore(store, owner);
}

try {
  process.stdout.write(JSON.stringify(await inspect(directory, owner, checkAtLowPriority)));
} catch (error) {
  process.stderr.write(messageOf(error));
  process.exitCode = 1;
}
