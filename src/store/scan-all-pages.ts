// Reads every page of the store in the given directory. It runs as a process of its own, which damage may kill.
import { HEADER, openToRead } from './lmdb-environment.js';

const root = await openToRead(process.argv[2] ?? '');
for (const name of [...root.getKeys()].filter((key) => key !== HEADER)) {
  root
    .openDB({ name: String(name), encoding: 'binary' })
    .getRange()
    .forEach(() => {});
}
await root.close();
