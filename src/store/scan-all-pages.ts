// Reads every page of the store in the given directory. It runs as a process of its own, which damage may kill.
import { openToRead } from './lmdb-environment.js';
import { tableNamesOf } from './store-header.js';

const root = await openToRead(process.argv[2] ?? '');
for (const name of tableNamesOf(root)) {
  root
    .openDB({ name, encoding: 'binary' })
    .getRange()
    .forEach(() => {});
}
await root.close();
