// Backups, exports, checks and mistaken second starts open the store while the gateway writes to it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, readdirSync, renameSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { backUp } from '../../src/admin/files/backup.js';
import { restore } from '../../src/admin/files/restore.js';
import { parseSettings } from '../../src/config/parse.js';
import { Store } from '../../src/store/store.js';
import { runGateway, scratch } from '../support/gateway.js';
import t from '../support/tap.js';

const OWNER = '//example.org/mn-1';
const MODULE = new URL('../../src/store/store.js', import.meta.url).href;
const OPENINGS = process.env.FAULTS === 'long' ? 5000 : 200;

function neighbour(t, directory, body) {
  const script = `const { Store } = await import('${MODULE}');
    const [, directory, owner] = process.argv;
    ${body}`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script, directory, OWNER], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  t.teardown(() => child.kill('SIGKILL'));
  return child;
}

async function counter(t) {
  const directory = scratch();
  const store = await Store.open(directory, OWNER);
  t.teardown(() => store.close());
  const table = store.table('counter');
  const count = () => table.get('count') ?? 0;
  // It is the commits of LMDB that an opening could undo, so each write is followed by one.
  const add = () => store.write(() => table.put('count', count() + 1)).then(() => store.checkpoint());
  return { directory, count, add };
}

for (const [who, opening] of Object.entries({
  'a reader': 'await (await Store.inspect(directory, owner)).close()',
  'a second gateway': `await Store.open(directory, owner).then(
    () => process.exit(1), ({ message }) => /in use/.test(message) || process.exit(2))`,
})) {
  t.test(`${who} that opens the store undoes no write`, async (t) => {
    const { directory, count, add } = await counter(t);
    const child = neighbour(t, directory, `for (let round = 0; round < ${OPENINGS}; round++) ${opening};`);
    let answered = 0;
    while (child.exitCode === null && child.signalCode === null) await add().then(() => answered++);
    t.strictSame([child.exitCode, count()], [0, answered]);
  });
}

t.test('a reader sees one state, with every write that was answered before it came', async (t) => {
  const directory = scratch();
  const store = await Store.open(directory, OWNER);
  t.teardown(() => store.close());
  const table = store.table('cells');
  // So large that a checkpoint takes two transactions.
  const fill = (count) => () => [1, 2, 3].forEach((key) => table.put(key, `${count}`.padEnd(600_000)));
  await store.write(fill(0));
  const child = neighbour(
    t,
    directory,
    `const { readlinkSync } = await import('node:fs');
    console.log('ready');
    for (let round = 0; round < 10; round++) {
      const answered = Number(readlinkSync(directory + '/answered'));
      const store = await Store.inspect(directory, owner);
      const counts = [...store.table('cells').entries()].map(({ value }) => Number(value));
      if (counts.length !== 3 || new Set(counts).size > 1 || counts[0] < answered) process.exit(1);
      await store.close();
    }`,
  );
  for (
    let count = 0;
    child.exitCode === null && child.signalCode === null;
    await store.write(fill(++count))
  ) {
    symlinkSync(`${count}`, join(directory, 'next'));
    renameSync(join(directory, 'next'), join(directory, 'answered'));
    if (count === 0) await once(child.stdout, 'data');
  }
  t.equal(child.exitCode, 0);
});

t.test('a reader in the same process need not wait for a write', async (t) => {
  const { directory, count, add } = await counter(t);
  const written = add();
  await new Promise(setImmediate);
  await (await Store.inspect(directory, OWNER)).close();
  await written;
  t.equal(count(), 1);
});

t.test('one that is killed while it opens the store holds nothing up', async (t) => {
  const { directory, count, add } = await counter(t);
  const child = neighbour(
    t,
    directory,
    `const { ProcessLock } = await import(new URL('process-lock.js', '${MODULE}'));
    await ProcessLock.withReaderLock(directory, () => process.kill(process.pid, 'SIGKILL'));`,
  );
  t.strictSame(await once(child, 'exit'), [null, 'SIGKILL']);
  await add();
  t.equal(count(), 1);
});

t.test('a store is not replaced under a writer that has no control socket', async (t) => {
  const { directory, count, add } = await counter(t);
  const source = await runGateway(t);
  const backup = await backUp(parseSettings(source.settings), scratch());
  await add();
  await t.rejects(restore(parseSettings({ dataDir: directory }), backup.directory), /in use by process/);
  t.equal(count(), 1);
});

t.test('a turnstile that a power cut has left half made is made anew', async (t) => {
  const directory = scratch();
  writeFileSync(join(directory, 'turnstile.mdb'), Buffer.alloc(4096));
  await t.resolves((await Store.open(directory, OWNER)).close());
});

t.test("under sudo, new files go to the directory's owner", { skip: process.getuid() !== 0 }, async (t) => {
  const directory = scratch();
  chownSync(directory, 1234, 1234);
  const store = await Store.open(directory, OWNER);
  const table = store.table('counter');
  await store.write(() => table.put('count', 1));
  await store.close();
  const handed = readdirSync(directory).filter((name) => statSync(join(directory, name)).uid === 1234);
  t.same(handed.sort(), ['data.mdb', 'journal.wal', 'lock.mdb', 'turnstile.mdb', 'turnstile.mdb-lock']);
});
