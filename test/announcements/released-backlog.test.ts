// What version 0.1.0 left in its outbox still drains. test/faults/fixture.test.ts has a store that it wrote itself.
import { parseSettings } from '../../src/config/parse.js';
import { Outbox } from '../../src/network/outbox/outbox.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { openRepository } from '../../src/resources/repository.js';
import { Store } from '../../src/store/store.js';
import { AT } from '../network/support.js';
import { ANNOUNCED, Operation, ResourceType } from '../support/names.js';
import { drained, instancesAt, startPair, statusOf } from './support.js';
import t from '../support/tap.js';

const QUEUE = { kind: 'announcement', target: 'upstream' };
const [HOUR, COUNT] = [3_600_000, 2100];
t.setTimeout(120_000);

await t.test('queued readings arrive in order, with their times, and deletions hold', async (t) => {
  const pair = await startPair(t, { gateway: { upstream: { replicate: [] } } });
  const data = await pair.container('data', { mni: 1, mia: 3600, at: AT });
  const post = (con) => pair.plant().make(data.ri, 'cin', { con, at: AT, aa: ['con'] });
  for (const con of [1, 2]) await post(con);
  await drained(pair.gateway);
  await pair.gateway.close();

  const settings = parseSettings(pair.gateway.settings);
  const store = await Store.open(settings.dataDir, '//example.org/mn-1');
  const repository = await openRepository(store, settings);
  const outbox = new Outbox({ ...repository, settings, logger: console });
  const [cursors, ranges, entries] = ['backlog', 'backlog-epochs', 'announced'].map((name) =>
    store.table(name),
  );
  const time = Date.now() - 2 * HOUR;
  await store.write(() => {
    for (const table of [cursors, ranges]) for (const { key } of table.entries()) table.remove(key);
    entries.put(data.ri, { id: data.ri, version: 1, sent: 1 });
    const holder = repository.tree.byId(data.ri);
    repository.records.save({ ...holder, tally: { ...holder.tally, last: COUNT } }, holder);
    const enqueue = (request) => outbox.enqueue(QUEUE, { request, note: { path: data.ri, time, last: 0 } });
    // The first of these has arrived already.
    for (let con = 2; con <= COUNT; con++) {
      const cinA = {
        rn: `${data.ri}.${con}`,
        lnk: `/mn-1/${data.ri}.${con}`,
        et: formatTimestamp(time + HOUR),
        con,
      };
      enqueue({
        op: Operation.create,
        ty: ResourceType.contentInstance + ANNOUNCED,
        pc: { 'm2m:cinA': cinA },
      });
    }
    for (const position of [1, 4]) enqueue({ op: Operation.delete, to: `${data.ri}.${position}` });
  });
  await store.close();

  await pair.restart('gateway');
  await post('new');
  await drained(pair.gateway, 60_000);
  const copies = await instancesAt(pair.cloud, data.at[0]);
  const expected = Array.from({ length: COUNT }, (_, index) => index + 1).filter(
    (con) => con !== 1 && con !== 4,
  );
  t.same(
    copies.map(({ con }) => con),
    [...expected, 'new'],
  );
  t.equal(copies[1].ct, formatTimestamp(time));
  t.match((await statusOf(pair.gateway)).outbox, { bytes: 0, dropped: 0 });
});
