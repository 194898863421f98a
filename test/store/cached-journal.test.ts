// The journal where direct access is refused. This file replaces functions of node:fs, so it has a process of its own.
import fs, { constants, copyFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import t from 'tap';
import { Store } from '../../src/store/store.js';
import { scratch } from '../support/gateway.js';

const OWNER = '//example.org/mn-1';
const SECTOR = 4096;
const real = { openSync: fs.openSync, write: fs.write, readSync: fs.readSync };

/** `refuses` is asked about each direct access. Gives the flags with which each write to the journal was made. */
function imitate(t, refuses) {
  const flagsOf = new Map();
  const seen = { refusals: 0, writeFlags: [] };
  const errorFor = (flags, step, ...sizes) => {
    if (!(flags & constants.O_DIRECT) || !refuses(step, sizes)) return undefined;
    seen.refusals++;
    return Object.assign(new Error('invalid argument'), { code: 'EINVAL' });
  };
  Object.assign(fs, {
    openSync(path, flags, mode) {
      const error = errorFor(flags, 'open');
      if (error) throw error;
      const descriptor = real.openSync(path, flags, mode);
      flagsOf.set(descriptor, String(path).endsWith('journal.wal') ? flags : undefined);
      return descriptor;
    },
    write(descriptor, bytes, offset, length, position, done) {
      const flags = flagsOf.get(descriptor);
      const error = errorFor(flags, 'write', length, position);
      if (error) return setImmediate(() => done(error));
      if (flags !== undefined) seen.writeFlags.push(flags);
      return real.write(descriptor, bytes, offset, length, position, done);
    },
    readSync(descriptor, ...rest) {
      const error = errorFor(flagsOf.get(descriptor), 'read', rest[2], rest[3]);
      if (error) throw error;
      return real.readSync(descriptor, ...rest);
    },
  });
  syncBuiltinESMExports();
  t.teardown(() => (Object.assign(fs, real), syncBuiltinESMExports()));
  return seen;
}

const fileSystems = {
  'a file system that does not open a file for it': (step) => step === 'open',
  'one that opens it, and then refuses every use': (step) => step !== 'open',
  'a disk with sectors of 4 KiB': (_step, sizes) => sizes.some((size) => size % SECTOR !== 0),
};

for (const [name, refuses] of Object.entries(fileSystems)) {
  await t.test(name, { skip: process.platform !== 'linux' }, async (t) => {
    const seen = imitate(t, refuses);
    let directory = scratch();
    const written = [];
    // Each round starts from the files that a crash of the one before would have left.
    for (const sizes of [[10, 700, 200_000], [5], []]) {
      const store = await Store.open(directory, OWNER);
      const table = store.table('test');
      t.same([...table.entries()], written);
      for (const size of sizes) {
        const entry = { key: written.length, value: 'x'.repeat(size) };
        await store.write(() => table.put(entry.key, entry.value));
        written.push(entry);
      }
      const image = scratch();
      for (const file of ['data.mdb', 'journal.wal']) copyFileSync(join(directory, file), join(image, file));
      await store.close();
      directory = image;
    }
    t.ok(seen.refusals > 0, 'direct access was refused');
    t.ok(
      seen.writeFlags.length > 4 && seen.writeFlags.every((flags) => flags & constants.O_DSYNC),
      'each write syncs',
    );
  });
}
