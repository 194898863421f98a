// Makes test/fixtures/store-2: the stores of format 1 after their migration and more work, as a kill would leave them.
import { equal } from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { movableTime } from '../support/gateway.js';
import { ALL, Privilege, Status } from '../support/names.js';
import { contentsOfFixture, FIXTURES, startOffline, unpackFixture } from './fixtures.js';

const closers = [];
const t = { teardown: (close) => closers.push(close) };
const FOLDER = join(FIXTURES, 'store-2');
const time = movableTime(Date.parse(contentsOfFixture('store-1').made));

/** An AE with a policy of which 1 of 3 uses is spent, and a container that has dropped its oldest reading. */
async function addWork(gateway, name) {
  const owner = gateway.as(`C${name}`);
  const { ri } = await owner.register(name);
  const guest = { acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: 3 }] };
  const rules = await owner.policy(ri, [{ acor: [owner.from], acop: ALL }, guest], { rn: 'rules' });
  const box = await owner.make(ri, 'cnt', { rn: 'box', acpi: [rules.ri], mni: 3, lbl: [name] });
  for (const con of ['dropped', 21.5, { open: true }, `${name} reading`])
    await owner.make(box.ri, 'cin', { con });
  equal((await gateway.as('Cguest').retrieve(box.ri)).rsc, Status.ok);
}

async function contentsOf(name, { admin }) {
  const lines = [];
  for (const path of [name, ...(await admin.discover(name, {})).body]) {
    const { pc, body } = await admin.retrieve(path);
    // These say how the CSE is running, not what it has stored.
    if (path === name) for (const live of ['poa', 'srt', 'srv', 'csz', 'ctm']) delete body[live];
    lines.push(`    ${JSON.stringify(path)}: ${JSON.stringify(pc)}`);
  }
  return `  "${name}": {\n${lines.join(',\n')}\n  }`;
}

const places = { gateway: unpackFixture('store-1', 'gateway'), cloud: unpackFixture('store-1', 'cloud') };
const first = await startOffline(t, places, time);
await addWork(first.gateway, 'folded');
await first.gateway.close();
await first.cloud.close();

const { gateway, cloud } = await startOffline(t, places, time);
await addWork(gateway, 'unfolded');
const parts = [await contentsOf('gateway', gateway), await contentsOf('cloud', cloud)];
await cloud.close();
const keep = (name, file, as) =>
  writeFileSync(join(FOLDER, as), gzipSync(readFileSync(join(places[name].dataDir, file)), { level: 9 }));
keep('gateway', 'data.mdb', 'gateway.mdb.gz');
keep('gateway', 'journal.wal', 'gateway.wal.gz');
keep('cloud', 'data.mdb', 'cloud.mdb.gz');
const made = `  "made": "${new Date(time.wall()).toISOString()}"`;
writeFileSync(join(FOLDER, 'contents.json'), `{\n${[made, ...parts].join(',\n')}\n}\n`);
for (const close of closers.toReversed()) await close();
