// A running gateway against the model, while policies, groups, links, limits, credentials and the time change under both.
import { inspect, isDeepStrictEqual } from 'node:util';
import { callControl } from '../../src/admin/control-client.js';
import { makeIssuer } from '../delegation/support.js';
import { LONG, timeout } from '../faults/support.js';
import { httpReceiver } from '../subscriptions/support.js';
import { seededRandom } from '../support/fuzz.js';
import { movableTime, runGateway, until } from '../support/gateway.js';
import { isSuccess, Status } from '../support/names.js';
import { mover, PEOPLE } from './model-moves.js';
import { modelOperator } from './model-operator.js';
import { ADMIN, CIN, Model } from './model.js';
import t from '../support/tap.js';

const HOUR = 3_600_000;
const [SITES, STEPS] = LONG ? [40, 1500] : [3, 500];
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
t.setTimeout(timeout);

const tally = {};
const count = (what) => (tally[what] = (tally[what] ?? 0) + 1);
const kinds = {};
const issuer = makeIssuer();

/** Gives the first difference, if there is one. */
async function compare(t, seed) {
  const random = seededRandom(seed);
  const time = movableTime();
  const start = time.wall();
  const access = { containersInherit: seed % 3 !== 0, brokenLinks: seed % 2 === 0 ? 'nobody' : 'creator' };
  let gateway = await runGateway(
    t,
    { mqtt: false, access, authorization: { issuers: [issuer.settings] } },
    { time },
  );
  const control = (...words) => callControl(gateway.settings.dataDir, ...words);
  const receiver = await httpReceiver(t);
  const model = new Model((await gateway.admin.retrieve('-')).body.ri, access);
  const timestampOf = (hour) => new Date(start + hour * HOUR).toISOString().replace(/[-:]|\..*/g, '');
  const { next, register, spell } = mover(model, random, timestampOf, receiver.url);
  const operator = modelOperator(model, random, control, issuer);

  /** The admin keeps a site moving that has locked everyone out, and chance alone would mostly be refused. */
  const senderOf = ({ from, needs, apply, allows = () => true }) => {
    if (from) return from;
    if (apply && random.chance(0.15)) return ADMIN;
    const entitled = PEOPLE.filter((each) => model.decideAll(each, needs) && allows(each));
    return random.pick(entitled.length > 0 && random.chance(0.5) ? entitled : PEOPLE);
  };
  /** Gives the subscriptions that reported a new reading, and those that should have. */
  const notificationsOf = async (reading) => {
    const candidates = model.subscriptions.filter(({ watched }) => watched === reading.parent);
    if (candidates.length > 0)
      await until(async () => (await control('status')).outbox.backlog === 0, 'the outbox');
    const reported = receiver.notifications().flatMap(({ nev, sur }) => (nev ? sur.split('/').at(-1) : []));
    receiver.arrivals.length = 0;
    const hearers = model.hearers(reading);
    for (const each of candidates)
      count(hearers.includes(each) ? 'notified' : model.stands(each.author) ? 'revoked' : 'suspended');
    return [new Set(reported), new Set(hearers.map(({ id }) => id))];
  };
  const play = async (move) => {
    const from = senderOf(move);
    const token =
      !move.lists && from !== ADMIN && random.chance(0.15) ? await operator.tokenOf(from) : undefined;
    const needs = move.needs.map((each) => ({ ...each, token: token?.valid }));
    const costs = move.allows && !move.allows(from) ? undefined : model.decideAll(from, needs);
    const security = operator.secrets[from];
    // A failed login is answered slowly, so a blocked ID does not try one.
    const isBarred = security && model.blocked.has(from);
    const via = security
      ? { security: isBarred ? undefined : security }
      : !token && random.chance(0.2)
        ? { via: 'coap', serialization: 'cbor' }
        : {};
    const response = await gateway
      .as(spell(from), via)
      .send({ ...move.request, tkns: token && [token.text] });
    const status = isBarred ? Status.securityAssociationRequired : costs ? move.status : Status.noPrivilege;
    if (token && costs && !model.decideAll(from, move.needs)) count('by token');
    let [found, wanted] = [response.rsc, status];
    if (found === wanted && isSuccess(status)) {
      model.spend(costs);
      const made = move.apply?.(response.body, from);
      if (made?.type === CIN) [found, wanted] = await notificationsOf(made);
      if (move.shows) [found, wanted] = move.shows(response, from, costs);
      if (costs.length > 0) count('spent');
    }
    if (from !== ADMIN && !move.from) {
      (kinds[move.name] ??= new Set()).add(costs !== undefined);
      count(costs ? 'permitted' : 'refused');
    }
    if (isDeepStrictEqual(found, wanted)) return undefined;
    return inspect({ from, request: move.request, found, wanted, cause: response.cause }, { depth: 9 });
  };

  const founders = PEOPLE.slice(0, -1);
  for (let step = 0; step < STEPS; step++) {
    if (random.chance(0.01)) {
      model.hour++;
      time.pass(start + model.hour * HOUR - time.wall());
    }
    if (random.chance(0.005)) {
      await gateway.close();
      gateway = await runGateway(t, gateway.settings, { time });
      count('restarts');
    }
    if (step >= founders.length && random.chance(0.05)) await operator.act();
    const difference = await play(step < founders.length ? register(founders[step], `unit${step}`) : next());
    if (difference) return `step ${step}: ${difference}`;
  }
  return undefined;
}

for (let seed = FIRST_SEED; seed < FIRST_SEED + SITES; seed++) {
  await t.test(`the gateway answers as the model does, seed ${seed}`, { timeout }, async (t) => {
    t.equal(await compare(t, seed), undefined);
  });
}

await t.test('permits and refusals were both common', async (t) => {
  const { permitted, refused, spent, restarts } = tally;
  t.ok(Math.min(permitted, refused) > (permitted + refused) / 4, `${permitted} permits, ${refused} refusals`);
  t.ok(spent > permitted / 50 && restarts >= SITES, `${spent} paid from a limit, ${restarts} restarts`);
  for (const event of ['by token', 'notified', 'revoked', 'suspended'])
    t.ok(tally[event] >= SITES, `${event}: ${tally[event]}`);
  const oneSided = Object.keys(kinds).filter((kind) => kinds[kind].size < 2);
  t.same(oneSided, [], `each of ${Object.keys(kinds).length} kinds of request met both`);
});
