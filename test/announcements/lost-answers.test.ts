// Single answers of the IN-CSE are late, lost or withheld, while the uplink stays up.
import { decodeCbor } from '../../src/protocol/codecs/cbor.js';
import { eventually, unlinked } from '../network/support.js';
import { until } from '../support/gateway.js';
import { Status } from '../support/names.js';
import { contentsAt, drained, startPair, statusOf } from './support.js';
import t from '../support/tap.js';

const [CONTAINER_COPY, READING_COPY] = [10_003, 10_004];

/** Once armed with a type, turns the answer to the next successful Create of that type into a time-out. */
function answerLoser() {
  const loser = {
    type: 0,
    onAnswer: ({ headers }, answer) => {
      if (answer.status !== 201 || !headers['content-type'].endsWith(`ty=${loser.type}`)) return;
      loser.type = 0;
      answer.status = 504;
      answer.headers['x-m2m-rsc'] = Status.requestTimeout;
    },
  };
  return loser;
}

await t.test('a copy is filled again after a wipe, though the answer to its Create is lost', async (t) => {
  const loser = answerLoser();
  const pair = await startPair(t, { via: 'http', onAnswer: loser.onAnswer });
  const data = await pair.container('data');
  await pair.post(data, 1, 2);
  await drained(pair.gateway);
  loser.type = CONTAINER_COPY;
  await pair.restart('cloud', null);
  await until(() => loser.type === 0, 'the lost answer');
  await pair.post(data, 3);
  await drained(pair.gateway);
  t.same(await contentsAt(pair.cloud, data.at[0]), [1, 2, 3]);
});

await t.test('a refused reading is a gap, though the next batch is acknowledged first', async (t) => {
  let release;
  let isArmed = false;
  const onAnswer = async ({ headers }, { body }) => {
    const ack = headers['content-type']?.includes('cbor') && decodeCbor(body, 8)['pst:ack'];
    if (isArmed && Array.isArray(ack?.[1])) await new Promise((resolve) => (release = resolve));
  };
  const pair = await startPair(t, { via: 'http', onAnswer, cloud: { limits: { nesting: 12 } } });
  const data = await pair.container('data');
  await drained(pair.gateway);
  isArmed = true;
  await pair.post(data, JSON.parse('['.repeat(14) + ']'.repeat(14)));
  await until(() => release, 'the refusal');
  await pair.post(data, 2);
  await eventually(pair.cloud.admin, `${data.at[0]}/la`);
  // A round trip over the same link, so that the second acknowledgement is there before the first.
  await pair.plant().retrieve(data.at[0]);
  release();
  await drained(pair.gateway);
  t.same(await contentsAt(pair.cloud, data.at[0]), [2]);
  t.match((await statusOf(pair.gateway)).gaps, [{ reason: 'refused', first: 1, last: 1, count: 1 }]);
});

await t.test('a copy with disr holds nothing up at a CSE that takes no batches', async (t) => {
  const loser = answerLoser();
  const pair = await startPair(t, { via: 'standard', onAnswer: loser.onAnswer });
  const [hidden, open] = [await pair.container('hidden'), await pair.container('open')];
  await pair.post(hidden, 1, 2);
  await pair.post(open, 1, 2);
  await drained(pair.gateway);
  pair.link.cut();
  await unlinked(pair.gateway);
  for (const { ri } of [hidden, open]) await pair.plant().delete(`${ri}/ol`);
  await pair.plant().update(hidden.ri, 'cnt', { disr: true });
  await pair.post(hidden, 3, 4);
  loser.type = READING_COPY;
  pair.link.restore();
  await drained(pair.gateway, 15_000);
  t.equal(loser.type, 0, 'one reading was sent again');
  t.match((await pair.cloud.admin.retrieve(hidden.at[0])).body, { disr: true });
  t.same(await contentsAt(pair.cloud, open.at[0]), [2], 'a later deletion goes through');
  t.equal((await statusOf(pair.gateway)).outbox.dropped, 0);
});

for (const via of ['http', 'standard']) {
  await t.test(`turning disr off does not overtake a reading that was taken under it: ${via}`, async (t) => {
    let held;
    const onRequest = ({ url, headers }) =>
      held && (url.includes('postern-sync') || headers['content-type']?.endsWith(`ty=${READING_COPY}`))
        ? new Promise((resolve) => held.push(resolve))
        : undefined;
    const pair = await startPair(t, { via, onRequest });
    const data = await pair.container('data', { disr: true });
    await drained(pair.gateway);
    held = [];
    await pair.post(data, 'secret');
    await until(() => held.length > 0, 'the reading to set out');
    await pair.plant().update(data.ri, 'cnt', { disr: false });
    // Round trips over the same link, in which an Update that does not wait gets there.
    for (let trips = 0; trips < 3; trips++) await pair.plant().retrieve(data.at[0]);
    for (const release of held) release();
    held = undefined;
    await pair.post(data, 'open');
    await drained(pair.gateway);
    t.same(await contentsAt(pair.cloud, data.at[0]), ['open']);
  });
}
