// Storage quotas, and the room that a filling store keeps for others and for the admin.
import { recordingLogger, site } from '../subscriptions/support.js';
import { runGateway } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import t from '../support/tap.js';

const KIB = 1024;
const quiet = { coap: false, mqtt: false };
const start = (t, storage, more, logger = recordingLogger()) =>
  runGateway(t, { ...quiet, ...more, storage }, { logger });
const text = (kibibytes) => 'x'.repeat(kibibytes * KIB);

/** Posts until it is refused. */
async function fill(by, path, content) {
  for (let stored = 0; stored < 500; stored++) {
    const refusal = await by.create(path, 'cin', content, { rcn: 0 });
    if (refusal.rsc !== Status.created) return { stored, refusal };
  }
  throw new Error('nothing was refused');
}

t.test('a quota binds its originator alone, until it deletes', async (t) => {
  const quotas = [
    { originators: ['Clarge'], bytes: 1000 * KIB },
    { originators: ['all'], bytes: 100 * KIB },
  ];
  const gateway = await start(t, { quotas });
  const [{ owner, path, home, share }, neighbour] = [await site(gateway), await site(gateway)];
  await share({ acor: ['Cguest'], acop: Privilege.create });
  const con = text(30);
  t.match(await fill(owner, path, { con }), {
    stored: 3,
    refusal: { rsc: Status.notAcceptable, cause: /quota/ },
  });
  t.equal(
    (await gateway.as('Cguest').create(path, 'cin', { con })).rsc,
    Status.notAcceptable,
    "it is the container's",
  );
  t.equal((await owner.update(home, 'ae', { lbl: [con] })).rsc, Status.notAcceptable);
  t.equal(
    (await fill(neighbour.owner, neighbour.path, { con: 1, lbl: [con] })).stored,
    3,
    'labels count too',
  );
  const large = gateway.as('Clarge');
  await large.register('large');
  const box = await large.make('gateway/large', 'cnt', {});
  const burst = await Promise.all(
    [200, 200, 200, 200, 240, 10].map((size) =>
      gateway.direct('Clarge').create(box.ri, 'cin', { con: text(size) }),
    ),
  );
  t.same(
    burst.map(({ rsc }) => rsc === Status.created),
    [true, true, true, true, false, true],
  );

  await owner.update(path, 'cnt', { mni: 3 });
  t.equal((await owner.create(path, 'cin', { con })).rsc, Status.created, 'a full container still replaces');
  await owner.delete(path);
  await owner.make(home, 'cnt', { rn: 'box' });
  t.equal((await fill(owner, path, { con })).stored, 3);
});

t.test('compiled rules count toward the quota if they are larger than their policy', async (t) => {
  const gateway = await start(t, { quotas: [{ originators: ['all'], bytes: 100 * KIB }] });
  const { owner, home, path } = await site(gateway);
  const rulesFor = (prefix) => ({
    acr: [{ acor: Array.from({ length: 1000 }, (_, n) => prefix + n), acop: Privilege.retrieve }],
  });
  const { ri } = await owner.policy(home, []);
  const write = async (pv) => (await owner.update(ri, 'acp', { pv })).rsc;
  t.equal(await write(rulesFor('Cx')), Status.updated);
  t.equal(await write(rulesFor('*C')), Status.notAcceptable, 'each of these stands for three patterns');

  const smaller = { acr: [{ acor: rulesFor('*C').acr[0].acor.slice(0, 300), acop: Privilege.retrieve }] };
  const reading = async () => (await owner.create(path, 'cin', { con: text(60) })).rsc;
  t.same([await write(smaller), await reading()], [Status.updated, Status.notAcceptable]);
  t.same([await write({ acr: [] }), await reading()], [Status.updated, Status.created]);
});

t.test('a site that already holds more than a new quota keeps working', async (t) => {
  const before = await start(t, {});
  const { owner, path, write } = await site(before);
  await owner.update(path, 'cnt', { mni: 4 });
  await write(...Array(4).fill(text(50)));
  await before.close();
  const after = await start(t, { quotas: [{ originators: ['all'], bytes: 10 * KIB }] }, before.settings);
  const post = async (con) => (await after.as(owner.from).create(path, 'cin', { con })).rsc;
  for (const more of ['', 'a little longer', '']) t.equal(await post(text(50) + more), Status.created);
  t.equal(await post(text(100)), Status.notAcceptable, 'but it cannot grow');
  t.equal((await after.as(owner.from).retrieve(path)).body.cni, 4);
});

t.test('one originator cannot fill the store, and many leave room for the admin to delete', async (t) => {
  const logger = recordingLogger();
  const gateway = await start(t, { maxBytes: 6 * KIB * KIB }, {}, logger);
  const [hog, sensor] = [await site(gateway), await site(gateway)];
  const others = await Promise.all([1, 2].map(() => site(gateway)));
  const con = text(200);
  t.match((await fill(hog.owner, hog.path, { con })).refusal, {
    rsc: Status.internalError,
    cause: /kept for others/,
  });
  t.match(logger.warnings, [{ creator: new RegExp(`${hog.owner.from}$`) }]);
  await sensor.write('still stored');

  for (const { owner, path } of others) await fill(owner, path, { con: text(50) });
  t.match((await fill(sensor.owner, sensor.path, { con: text(4) })).refusal, {
    rsc: Status.internalError,
    cause: /kept for deleting/,
  });
  const health = async () => (await fetch(new URL('/_/health', gateway.url('http')))).json();
  t.equal((await health()).store, 'unwritable');
  t.equal((await gateway.admin.create('gateway', 'cnt', {})).rsc, Status.created);
  t.equal((await gateway.admin.delete(hog.home)).rsc, Status.deleted);
  t.equal(
    (await sensor.owner.create(sensor.path, 'cin', { con })).rsc,
    Status.created,
    'the freed room is used again',
  );
});

t.test('a quota binds what is created below a container too', async (t) => {
  const gateway = await start(t, { quotas: [{ originators: ['all'], bytes: 100 * KIB }] });
  const { owner, path } = await site(gateway);
  const { st } = (await owner.retrieve(path)).body;
  const answers = [];
  for (let count = 0; count < 4; count++)
    answers.push((await owner.create(path, 'cnt', { lbl: [text(30)] })).rsc);
  t.same(answers, [Status.created, Status.created, Status.created, Status.notAcceptable]);
  t.equal((await owner.retrieve(path)).body.st, st + 3);
});
