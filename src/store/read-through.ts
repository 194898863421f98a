// Reads every page of the store in the given directory. It runs as a process of its own, which damage may kill.
import { open } from 'lmdb';
import { HEADER, MAX_TABLES } from './environment.js';

const root = open({ path: process.argv[2] ?? '', noSubdir: false, maxDbs: MAX_TABLES, readOnly: true });
for (const name of [...root.getKeys()].filter((key) => key !== HEADER)) {
  root
    .openDB({ name: String(name), encoding: 'binary' })
    .getRange()
    .forEach(() => {});
}
await root.close();
