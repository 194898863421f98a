import { TimeWindow } from '../../src/policy/time-window.js';
import { ALWAYS, windowsBefore } from '../../src/policy/windows-before.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { codes } from '../delegation/support.js';
import { seededRandom } from '../support/fuzz.js';
import { movableTime } from '../support/gateway.js';
import { ALL, Privilege, Status } from '../support/names.js';
import { drained, PLANT, startPair } from './support.js';
import t from '../support/tap.js';

const HOUR = 3_600_000;

t.test('a policy that expires while the gateway is away closes the copy', async (t) => {
  const cloudTime = movableTime();
  const pair = await startPair(t, { times: { cloud: cloudTime } });
  const inHours = (hours) => ({ et: formatTimestamp(Date.now() + hours * HOUR) });
  const reader = (id, more) => [{ acor: [`/in-1/${id}`], acop: Privilege.retrieve, ...more }];
  const lender = pair.gateway.as('Clender');
  await lender.register('lender', inHours(1));
  const policies = [
    await pair.plant().policy(PLANT, [{ acor: ['Cplant'], acop: ALL }, ...reader('Clasting')]),
    await pair
      .plant()
      .policy(
        PLANT,
        [...reader('Cbrief'), ...reader('Ctimed', { acco: [{ actw: ['0-59 * * * * * *'] }] })],
        inHours(1),
      ),
    await lender.policy('gateway/lender', reader('Clent')),
  ];
  const { at } = await pair.container('flow', { acpi: policies.map(({ ri }) => ri) });
  await drained(pair.gateway);
  await lender.update('gateway/lender', 'ae', inHours(3));
  await drained(pair.gateway);
  await pair.gateway.close();

  const { ok, noPrivilege } = Status;
  const answers = () =>
    codes(...['Clasting', 'Cbrief', 'Ctimed', 'Clent'].map((id) => pair.cloud.as(id).retrieve(at[0])));
  t.same(await answers(), [ok, ok, ok, ok]);
  cloudTime.pass(2 * HOUR);
  t.same(await answers(), [ok, noPrivilege, noPrivilege, ok]);
  cloudTime.pass(2 * HOUR);
  t.same(await answers(), [ok, noPrivilege, noPrivilege, noPrivilege], 'a policy ends with its AE');
});

t.test('no reading overtakes the deletion of the AE that holds its policy', async (t) => {
  const pair = await startPair(t);
  const lender = pair.gateway.as('Clender');
  await lender.register('lender');
  const policies = [
    await pair.plant().policy(PLANT, [{ acor: ['Cplant'], acop: ALL }]),
    await lender.policy('gateway/lender', [{ acor: ['/in-1/Clent'], acop: Privilege.retrieve }]),
  ];
  const flow = await pair.container('flow', { acpi: policies.map(({ ri }) => ri) });
  await drained(pair.gateway);
  const lent = pair.cloud.as('Clent');
  t.same(await codes(lent.retrieve(flow.at[0])), [Status.ok]);
  await lender.delete('gateway/lender');
  await pair.post(flow, 'later');
  await drained(pair.gateway);
  const answers = [pair.cloud.admin, lent].map((reader) => reader.retrieve(`${flow.at[0]}/la`));
  t.same(await codes(...answers), [Status.ok, Status.noPrivilege]);
});

t.test('windows with an end match exactly what they did before it', async (t) => {
  const { pick, below } = seededRandom(1);
  const wrong = [];
  let matches = 0;
  for (let round = 0; round < 200; round++) {
    const text = pick([
      ALWAYS,
      '* * 8-17 * * 1-5 *',
      '0-29 10-50 * 1-20 * * 2027-2029',
      '* * 22-23,0-5 * 3,6-12 * *',
    ]);
    const end = Date.UTC(2027 + below(3), below(12), 1 + below(28), below(24), below(60), below(60));
    const windows = windowsBefore(text, end).map((each) => new TimeWindow(each));
    for (let power = 0; power < 28; power++) {
      for (const time of [end - 1000 * (1 + below(2 ** power)), end + 1000 * below(2 ** power)]) {
        const wanted = time < end && new TimeWindow(text).includes(new Date(time));
        if (windows.some((window) => window.includes(new Date(time))) !== wanted)
          wrong.push({ text, end, time });
        if (wanted) matches++;
      }
    }
  }
  t.same(wrong, []);
  t.ok(matches > 1000);
});
