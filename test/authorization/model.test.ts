// A running gateway against the model, while policies, groups, links, limits and the time change under both.
import { inspect, isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { LONG, timeout } from '../faults/support.js';
import { seededRandom } from '../support/fuzz.js';
import { movableTime, runGateway } from '../support/gateway.js';
import { isSuccess, Status } from '../support/names.js';
import { mover, PEOPLE } from './model-moves.js';
import { ADMIN, Model } from './model.js';

const HOUR = 3_600_000;
const [SITES, STEPS] = LONG ? [40, 1500] : [3, 500];
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
t.setTimeout(timeout);

const tally = {};
const count = (what) => (tally[what] = (tally[what] ?? 0) + 1);
const kinds = {};

/** Gives the first difference, if there is one. */
async function compare(t, seed) {
  const random = seededRandom(seed);
  const time = movableTime();
  const start = time.wall();
  const containersInherit = seed % 3 !== 0;
  let gateway = await runGateway(t, { mqtt: false, access: { containersInherit } }, { time });
  const model = new Model((await gateway.admin.retrieve('-')).body.ri, containersInherit);
  const timestampOf = (hour) => new Date(start + hour * HOUR).toISOString().replace(/[-:]|\..*/g, '');
  const { next, register, spell } = mover(model, random, timestampOf);

  /** The admin keeps a site moving that has locked everyone out, and chance alone would mostly be refused. */
  const senderOf = ({ from, needs, apply }) => {
    if (from) return from;
    if (apply && random.chance(0.15)) return ADMIN;
    const entitled = PEOPLE.filter((each) => model.decideAll(each, needs));
    return random.pick(entitled.length > 0 && random.chance(0.5) ? entitled : PEOPLE);
  };
  const play = async (move) => {
    const from = senderOf(move);
    const costs = model.decideAll(from, move.needs);
    const via = random.chance(0.2) ? { via: 'coap', serialization: 'cbor' } : {};
    const response = await gateway.as(spell(from), via).send(move.request);
    const status = costs ? move.status : Status.noPrivilege;
    let [found, wanted] = [response.rsc, status];
    if (found === wanted && isSuccess(status)) {
      model.spend(costs);
      move.apply?.(response.body, from);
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
    const difference = await play(step < founders.length ? register(founders[step]) : next());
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
  const oneSided = Object.keys(kinds).filter((kind) => kinds[kind].size < 2);
  t.same(oneSided, [], `each of ${Object.keys(kinds).length} kinds of request met both`);
});
