// A full disk and a damaged one. test/interop/faults-disk.test.ts has what takes a shim in C.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { backUp } from '../../src/admin/files/backup.js';
import { parseSettings } from '../../src/config/parse.js';
import { startGateway } from '../../src/index.js';
import { seededRandom } from '../support/fuzz.js';
import { runGateway, scratch, spawnGateway } from '../support/gateway.js';
import { Operation, Status } from '../support/names.js';
import { survivesFullDisk } from './full-disk.js';
import { healthOf, LONG, storeCheck, timeout, upTo } from './support.js';
import t from '../support/tap.js';

const [PAGE, PAGE_HEADER] = [4096, 24];
const READINGS = LONG ? 1000 : 300;
const HTTP_ONLY = { coap: false, mqtt: false };
t.setTimeout(timeout);

await t.test('a store that may not grow', async (t) => {
  // The log is on the full disk too.
  const log = existsSync('/dev/full') ? '2>/dev/full' : '';
  const prefix = ['sh', '-c', `ulimit -f 2048 && exec "$@" ${log}`, 'sh'];
  await survivesFullDisk(t, {
    start: (settings) => spawnGateway(t, settings, { prefix }),
    fill() {},
    makeRoom: (gateway) => gateway.close().then(() => spawnGateway(t, gateway.settings)),
  });
});

const contentOf = (number) => `reading ${number} `.padEnd(900, '.');

/** Compacted, so that every page is in use. */
async function largeStore(t) {
  const gateway = await runGateway(t, HTTP_ONLY);
  const owner = gateway.as('Cplant');
  await owner.register('plant');
  await owner.make('Cplant', 'cnt', { rn: 'log' });
  const post = (number) => owner.make('Cplant/log', 'cin', { rn: `r${number}`, con: contentOf(number) });
  for (let done = 0; done < READINGS; done += 25)
    await Promise.all(upTo(25).map((each) => post(done + each)));
  await gateway.close();
  return (await backUp(parseSettings(gateway.settings), scratch())).directory;
}

await t.test('damage in the middle of a large store', { timeout }, async (t) => {
  const sound = await largeStore(t);
  const random = seededRandom();
  const damages = {
    'a zeroed page': (page) => page.fill(0),
    'an erased page': (page) => page.fill(0xff),
    'a page of noise': (page) => random.bytes(PAGE).copy(page),
    'a page zeroed below its header': (page) => page.fill(0, PAGE_HEADER),
  };
  const damaged = (damage, victim) => {
    const dataDir = scratch();
    cpSync(sound, dataDir, { recursive: true });
    const bytes = readFileSync(join(dataDir, 'data.mdb'));
    const start = Math.floor(bytes.indexOf(contentOf(victim)) / PAGE) * PAGE;
    damage(bytes.subarray(start, start + PAGE));
    writeFileSync(join(dataDir, 'data.mdb'), bytes);
    return dataDir;
  };

  await t.test('a read in the same instant does not fail with it', async (t) => {
    const dataDir = damaged(damages['a zeroed page'], 100);
    const gateway = await startGateway({ dataDir, ...HTTP_ONLY, http: false, log: { level: 'silent' } });
    t.teardown(() => gateway.close());
    const read = (number) =>
      gateway.request({ op: Operation.retrieve, to: `Cplant/log/r${number}`, fr: 'Cplant', rqi: '1' });
    t.match(await Promise.all([read(100), read(200)]), [{ rsc: Status.internalError }, { rsc: Status.ok }]);
  });

  const kinds = Object.entries(damages);
  for (const [name, damage] of LONG ? upTo(8).flatMap(() => kinds) : kinds.slice(-1)) {
    const victim = READINGS / 4 + random.below(READINGS / 2);
    const dataDir = damaged(damage, victim);
    await t.test(`${name} at reading ${victim}`, async (t) => {
      const gateway = await spawnGateway(t, { ...HTTP_ONLY, dataDir });
      const report = await storeCheck(gateway);
      t.ok(report.code === 1 && report.faultCount > 0, `the check finds it: ${report.faults?.[0]}`);
      const read = (number) => gateway.as('Cplant').retrieve(`Cplant/log/r${number}`);
      t.equal((await read(1)).body.con, contentOf(1));
      t.match(await read(victim), { rsc: Status.internalError, cause: /damaged/ });
      t.has(await healthOf(gateway), { http: 503, store: 'damaged' });
      t.equal((await read(READINGS)).body.con, contentOf(READINGS), 'the rest is still served');

      // A listing walks into the page without a key to check it by, and LMDB may end the process.
      await gateway
        .as('Cplant')
        .discover('Cplant/log', {})
        .catch(() => undefined);
      await gateway.kill();
      const again = await spawnGateway(t, gateway.settings);
      t.equal((await again.as('Cplant').retrieve('Cplant/log/r1')).rsc, Status.ok, 'also after a restart');
    });
  }
});
