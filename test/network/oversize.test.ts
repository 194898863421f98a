// Requests that an IN-CSE behind a broker discards, and so cannot answer.
import { ALL, EventCategory, Status } from '../support/names.js';
import { AT, box, eventually, join, mockCse, registerCse, runCloud } from './support.js';
import t from '../support/tap.js';

t.test('what only the IN knows to be too large holds nothing up', async (t) => {
  const cloud = await runCloud(t, { limits: { payloadBytes: 4096 } });
  const { admin } = await join(t, '/mn-1', cloud.url('mqtt'), { routing: { timeout: 1 } });
  const { ri, at } = await admin.make('gateway', 'cnt', { at: AT });
  const contents = ['x'.repeat(5000), 'x'.repeat(20_000), 'x'.repeat(3000)];
  for (const con of contents) await admin.make(ri, 'cin', { con, at: AT, aa: ['con'] });
  t.equal((await eventually(cloud.admin, `${at[0]}/la`)).con, contents[2]);
  const inbox = await box(cloud.admin, 'inbox', [{ acor: ['/mn-1/CAdmin'], acop: ALL }]);
  for (const con of contents)
    await admin.create('/in-1/cloud/inbox', 'cin', { con }, { ec: EventCategory.bestEffort });
  t.equal((await eventually(cloud.admin, `${inbox.ri}/la`)).con, contents[2], 'nor among waiting writes');
  t.match(await admin.create('/in-1/cloud', 'cnt', { lbl: [contents[1]] }), {
    rsc: Status.badRequest,
    cause: /ignores/,
  });
});

t.test('a large request whose receiver is slow is not taken for too large', async (t) => {
  const [cloud, slow] = await Promise.all([runCloud(t), mockCse(t, () => undefined)]);
  await registerCse(cloud, '/mn-2', { poa: [slow.url] });
  const { admin } = await join(t, '/mn-1', cloud.url('mqtt'), { routing: { timeout: 1 } });
  const send = async () => (await admin.create('/mn-2/base/data', 'cin', { con: 'x'.repeat(5000) })).rsc;
  t.same(
    [await send(), await send(), await send(), await send()],
    [Status.requestTimeout, Status.requestTimeout, Status.requestTimeout, Status.requestTimeout],
  );
});
