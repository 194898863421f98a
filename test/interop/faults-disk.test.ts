// A slow disk and a full one, by way of faults-disk.c.
import { execFile, execFileSync } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { device, FR } from '../bindings/coap/support.js';
import { httpReceiver, site } from '../subscriptions/support.js';
import { survivesFullDisk } from '../faults/full-disk.js';
import { contentsOf, healthOf, timeout, upTo } from '../faults/support.js';
import { COMMAND, scratch, spawnGateway, until } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import t from '../support/tap.js';

const SOURCE = fileURLToPath(new URL('../../../test/interop/faults-disk.c', import.meta.url));
const SHIM = join(scratch(), 'faults-disk.so');
execFileSync('gcc', ['-shared', '-fPIC', '-Wall', '-Werror', '-o', SHIM, SOURCE, '-ldl']);
/** Together they fill the memory for changes, and so start a checkpoint. */
const LARGE = upTo(6).map((number) => `${number}`.padEnd(200_000));
t.setTimeout(timeout);

function faultyDisk(t) {
  const switches = scratch();
  const on = (name) => writeFileSync(join(switches, name), '');
  const off = (name) => rmSync(join(switches, name), { force: true });
  const env = { LD_PRELOAD: SHIM, DISK_FAULTS: switches };
  return {
    on,
    off,
    start: (settings) => spawnGateway(t, settings, { env }),
    run: (...words) =>
      promisify(execFile)(process.execPath, [COMMAND, ...words], { env: { ...process.env, ...env } }),
    /** Runs `meanwhile` once the next write has got as far as `stage`, and no further. */
    async holding(stage, write, meanwhile) {
      off('held');
      on(stage);
      try {
        write();
        await until(() => existsSync(join(switches, 'held')), `a write to reach ${stage}`);
        await meanwhile();
      } finally {
        off(stage);
      }
    },
  };
}

for (const stage of ['hold-sync', 'hold-return']) {
  t.test(`nothing of a write is seen before it is on the disk: ${stage}`, async (t) => {
    const disk = faultyDisk(t);
    const gateway = await disk.start();
    const { owner, home, path, write, watch, share } = await site(gateway);
    const rules = await share({ acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: 99 }] });
    const receiver = await httpReceiver(t);
    const observer = await device(t, Number(gateway.url('coap').port));
    await watch(receiver.url);
    await write('old');
    await receiver.hears('old');
    await observer.call({ path: `${path}/la`, options: { [FR]: owner.from, Observe: 0 } });
    const over = (via) => gateway.as(owner.from, { via });
    const view = async () => ({
      latest: await Promise.all(
        ['http', 'coap', 'mqtt'].map(async (via) => (await over(via).retrieve(`${path}/la`)).body.con),
      ),
      container: (await owner.retrieve(path)).body,
      tree: (await owner.discover(home, {})).body,
      newcomer: (await gateway.as('Cnew').retrieve(path)).rsc,
      notified: receiver.events().length,
      observed: observer.inbox.length,
    });
    const doomed = await owner.make(home, 'cnt', {});

    const writes = {
      'a reading over HTTP': [() => over('http').create(path, 'cin', { con: 'http' }), Status.created],
      'one over CoAP': [() => over('coap').create(path, 'cin', { con: 'coap' }), Status.created],
      'one over MQTT': [() => over('mqtt').create(path, 'cin', { con: 'mqtt' }), Status.created],
      'a Retrieve that spends a limit': [() => gateway.as('Cguest').retrieve(path), Status.ok],
      'a policy change': [() => rules({ acor: ['Cnew'], acop: Privilege.retrieve }), Status.updated],
      'a deletion': [() => owner.delete(doomed.ri), Status.deleted],
    };
    for (const [name, [send, status]] of Object.entries(writes)) {
      // The gateway's own writes must be over, or one of them would be held in place of ours.
      await sleep(1300);
      const before = await view();
      let answer;
      await disk.holding(
        stage,
        () => void send().then((response) => (answer = response)),
        async () => {
          await sleep(200);
          t.same(await view(), before, `${name} does not show, and reads go on`);
          t.equal(answer, undefined, 'nor is it answered');
        },
      );
      t.equal((await until(() => answer)).rsc, status, 'until the disk has it');
      if (status !== Status.created) continue;
      const { con } = answer.body;
      const update = await observer.next();
      observer.confirm(update);
      t.equal(update.json()['m2m:cin'].con, con);
      await receiver.hears(con);
    }
    t.has(await view(), { latest: ['mqtt', 'mqtt', 'mqtt'], newcomer: Status.ok, notified: 4 });
  });
}

t.test('reads and writes go on while a checkpoint waits for the disk', async (t) => {
  const disk = faultyDisk(t);
  const gateway = await disk.start();
  const { owner, path, write } = await site(gateway);
  let filling;
  await disk.holding(
    'hold-checkpoint',
    () => (filling = write(...LARGE)),
    async () => {
      await filling;
      await write('7');
      t.same((await contentsOf(owner, path)).map(Number), upTo(7));
      await gateway.kill();
    },
  );
  const again = (await disk.start(gateway.settings)).as(owner.from);
  t.same((await contentsOf(again, path)).map(Number), upTo(7), 'and a kill just then loses none');
});

t.test('while the disk stalls, writes beyond the limit are turned away at once', async (t) => {
  const [disk, pendingWrites, sent] = [faultyDisk(t), 16, 100];
  const gateway = await disk.start({ limits: { pendingWrites } });
  const { owner, path } = await site(gateway);
  const sensor = gateway.as(owner.from, { via: 'mqtt' });
  const answers = [];
  const post = (con) => void sensor.create(path, 'cin', { con }).then((response) => answers.push(response));
  await disk.holding(
    'hold-sync',
    () => upTo(sent).forEach(post),
    async () => {
      await until(() => answers.length >= sent - pendingWrites, 'the busy answers');
      t.same(
        new Set(answers.map(({ rsc, cause }) => `${rsc} ${cause.split(':')[0]}`)),
        new Set(['5000 busy']),
      );
      t.equal((await sensor.retrieve(path)).body.cni, 0, 'reads go on');
      t.has(await healthOf(gateway), { http: 200 });
    },
  );
  await until(() => answers.length === sent, 'the other answers');
  const accepted = answers.filter(({ rsc }) => rsc === Status.created).map(({ body }) => body.con);
  t.ok(accepted.length > 0 && accepted.length <= pendingWrites, `${accepted.length} had waited`);
  t.same(new Set(await contentsOf(owner, path)), new Set(accepted));
});

for (const fault of ['fail-write', 'fail-sync', 'fail-checkpoint']) {
  t.test(`a full disk: ${fault}`, async (t) => {
    const { start, on, off } = faultyDisk(t);
    const makeRoom = (gateway) => (off(fault), gateway);
    await survivesFullDisk(t, { start, fill: () => on(fault), makeRoom, refusesEveryWrite: true });
  });
}

t.test('a gateway whose meta page cannot be written ends, so that it is started again', async (t) => {
  const disk = faultyDisk(t);
  const gateway = await disk.start();
  const { owner, path, write } = await site(gateway);
  disk.on('fail-meta');
  const kept = [];
  await t.rejects(async () => {
    for (const con of [...LARGE, ...LARGE]) await write(con).then(() => kept.push(con.trim()));
  });
  await until(() => gateway.child.exitCode !== null && gateway.child.stderr.closed, 'the gateway to end');
  t.equal(gateway.child.exitCode, 1);
  t.match(gateway.output(), /postern: the store in .* failed \(No space left on device.*\n$/);
  disk.off('fail-meta');
  const again = (await disk.start(gateway.settings)).as(owner.from);
  await again.make(path, 'cin', { con: 'next' });
  const found = (await contentsOf(again, path)).map((con) => con.trim());
  // The write that was under way at the end may have reached the journal, with no time for its answer.
  t.same([found.slice(0, kept.length), found.at(-1)], [kept, 'next']);
  t.ok(kept.length >= 5 && found.length <= kept.length + 2);
});

t.test('a backup that is slow to open the store undoes no write', async (t) => {
  const disk = faultyDisk(t);
  const gateway = await spawnGateway(t);
  const { owner, path, write } = await site(gateway);
  const begun = [];
  await disk.holding(
    'hold-open',
    () => begun.push(disk.run('backup', join(scratch(), 'copy'), '--config', gateway.config)),
    () => {
      begun.push(write(...LARGE));
      return Promise.race([...begun, sleep(500)]);
    },
  );
  await Promise.all(begun);
  await write('7');
  await gateway.close();
  const again = (await spawnGateway(t, gateway.settings)).as(owner.from);
  t.same((await contentsOf(again, path)).map(Number), upTo(7));
});
