// The process behind `checkApart`: node check-process.js DIRECTORY OWNER
import { setPriority } from 'node:os';
import { codeOf, messageOf } from '../../protocol/errors.js';
import { checkStore } from './check.js';
import { inspect } from './disk.js';

const LOWEST_PRIORITY = 19;
const [directory = '', owner = ''] = process.argv.slice(2);

try {
  setPriority(LOWEST_PRIORITY);
} catch (error) {
  if (codeOf(error) !== 'ERR_SYSTEM_ERROR') throw error;
}
try {
  process.stdout.write(JSON.stringify(await inspect(directory, owner, (store) => checkStore(store, owner))));
} catch (error) {
  process.stderr.write(messageOf(error));
  process.exitCode = 1;
}
