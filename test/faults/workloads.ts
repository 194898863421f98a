// Work for a gateway that is about to be killed. Each workload remembers what it was told.
//
// `prepare(gateway)` runs once. `step(gateway)` runs again and again until the kill, `streams` at a time.
// `verify(gateway)` runs after each restart, throws if a promise was broken, and takes up what it finds.
import { deepEqual, equal, ok } from 'node:assert/strict';
import { ALL } from '../support/gateway.js';
import { isSuccess, Privilege, Status } from '../support/names.js';
import { limitLeft, upTo } from './support.js';

export const OWNER = 'Cplant';
const OWN_RULE = { acor: [OWNER], acop: ALL };

/** A request that was never answered may have been carried out or not. */
function isAcknowledgedOrNext(found, acknowledged, what) {
  ok(found === acknowledged || found === acknowledged + 1, `${what}: ${found}, acknowledged ${acknowledged}`);
}

/** Posts 1, 2, 3 and so on, to a container that keeps all of them or the last `mni`. */
export function readings(via, mni) {
  const path = `${OWNER}/${via}`;
  const self = {
    path,
    last: 0,
    prepare: (gateway) => gateway.as(OWNER).make(OWNER, 'cnt', { rn: via, mni }),
    async step(gateway) {
      const lbl = self.last % 5 === 0 ? ['fifth'] : undefined;
      await gateway.as(OWNER, { via }).make(path, 'cin', { con: self.last + 1, lbl });
      self.last++;
    },
    async verify(gateway) {
      const owner = gateway.as(OWNER);
      const contentAt = async (end) => (await owner.retrieve(`${path}/${end}`)).body.con ?? 0;
      const latest = await contentAt('la');
      isAcknowledgedOrNext(latest, self.last, `the latest reading over ${via}`);
      self.last = latest;
      const kept = upTo(latest).slice(-(mni ?? latest));
      const { cni, cbs } = (await owner.retrieve(path)).body;
      deepEqual([cni, cbs, await contentAt('ol')], [kept.length, kept.join('').length, kept[0] ?? 0]);
    },
  };
  return self;
}

/** Hands a container from one guest to the next. */
export function policyChanges() {
  const [policy, box] = [`${OWNER}/rota`, `${OWNER}/rota-box`];
  const rulesOf = (turn) => [OWN_RULE, { acor: [`Cguest${turn}`], acop: Privilege.retrieve }];
  const self = {
    last: 0,
    async prepare(gateway) {
      await gateway.as(OWNER).policy(OWNER, rulesOf(0), { rn: 'rota', lbl: ['0'] });
      await gateway.as(OWNER).make(OWNER, 'cnt', { rn: 'rota-box', acpi: [policy] });
    },
    async step(gateway) {
      const turn = self.last + 1;
      const changes = { pv: { acr: rulesOf(turn) }, lbl: [`${turn}`] };
      equal((await gateway.as(OWNER).update(policy, 'acp', changes)).rsc, Status.updated);
      self.last = turn;
    },
    async verify(gateway) {
      const turn = Number((await gateway.as(OWNER).retrieve(policy)).body.lbl[0]);
      isAcknowledgedOrNext(turn, self.last, 'the version of the policy');
      self.last = turn;
      const answers = [turn - 1, turn, turn + 1].map((each) => gateway.as(`Cguest${each}`).retrieve(box));
      deepEqual(
        (await Promise.all(answers)).map(({ rsc }) => rsc),
        [Status.noPrivilege, Status.ok, Status.noPrivilege],
      );
    },
  };
  return self;
}

/** A guest creates and retrieves under one limit, which the owner sets anew once it is used up. */
export function limits(random) {
  const [policy, door] = [`${OWNER}/tickets`, `${OWNER}/door`];
  let limit = 0;
  let tally;
  const renew = async (owner) => {
    limit = 5 + random.below(80);
    tally = { creates: 0, reads: 0, unanswered: 0, before: (await owner.retrieve(door)).body.cni };
    const acr = [
      OWN_RULE,
      { acor: ['Cguest'], acop: Privilege.create | Privilege.retrieve, acco: [{ acl: limit }] },
    ];
    equal((await owner.update(policy, 'acp', { pv: { acr } })).rsc, Status.updated);
  };
  const self = {
    streams: 3,
    usedUp: 0,
    async prepare(gateway) {
      const owner = gateway.as(OWNER);
      await owner.policy(OWNER, [OWN_RULE], { rn: 'tickets' });
      await owner.make(OWNER, 'cnt', { rn: 'door', acpi: [policy] });
      await renew(owner);
    },
    async step(gateway) {
      const [guest, reads] = [gateway.as('Cguest'), random.chance(0.5)];
      if (reads) tally.unanswered++;
      const { rsc } = await (reads ? guest.retrieve(door) : guest.create(door, 'cin', { con: 'open' }));
      if (reads) tally.unanswered--;
      if (isSuccess(rsc)) tally[reads ? 'reads' : 'creates']++;
      else equal(rsc, Status.noPrivilege);
      ok(tally.reads + tally.creates <= limit, `more than ${limit} permits`);
    },
    async verify(gateway) {
      const owner = gateway.as(OWNER);
      const left = await limitLeft(owner, policy);
      const created = (await owner.retrieve(door)).body.cni - tally.before;
      // A Create and its payment are one write. A Retrieve may have been paid for and never answered.
      const read = limit - left - created;
      const facts = JSON.stringify({ limit, left, created, ...tally });
      ok(left >= 0 && created >= tally.creates, facts);
      ok(read >= tally.reads && read <= tally.reads + tally.unanswered, facts);
      Object.assign(tally, { creates: created, reads: read, unanswered: 0 });
      if (left > 0) return;
      equal((await gateway.as('Cguest').retrieve(door)).rsc, Status.noPrivilege);
      self.usedUp++;
      await renew(owner);
    },
  };
  return self;
}

/** Grows a subtree and deletes it. Some are too large to be erased in one write. */
export function subtrees(random, onDeletion) {
  const root = `${OWNER}/tree`;
  let tree;
  const grow = async (owner) => {
    const parent = random.pick(tree.containers.slice(0, 6));
    const branches = random.chance(0.1);
    const { ri } = await owner.make(
      parent,
      branches ? 'cnt' : 'cin',
      branches ? {} : { con: 1, lbl: ['leaf'] },
    );
    tree.made.push(ri);
    if (branches) tree.containers.push(ri);
  };
  const take = (ri) => ({ containers: [ri], made: [], size: random.pick([20, 60, 500]), state: 'growing' });
  const self = {
    deleted: 0,
    prepare() {},
    async step(gateway) {
      const owner = gateway.as(OWNER);
      if (!tree || tree.state === 'deleted') tree = take((await owner.make(OWNER, 'cnt', { rn: 'tree' })).ri);
      else if (tree.made.length < tree.size) await Promise.all(upTo(20).map(() => grow(owner)));
      else {
        tree.state = 'deleting';
        onDeletion();
        equal((await owner.delete(root)).rsc, Status.deleted);
        tree.state = 'deleted';
        self.deleted++;
      }
    },
    async verify(gateway) {
      const owner = gateway.as(OWNER);
      const { ri } = (await owner.retrieve(root)).body;
      const stands = ri !== undefined && ri === tree?.containers[0];
      if (tree?.state === 'growing') ok(stands, 'the subtree is there');
      if (tree?.state === 'deleted') ok(!stands, 'the subtree stays deleted');
      const found = ri ? (await owner.discover(ri, {}, { drt: 2 })).body : [];
      if (stands) {
        deepEqual(
          tree.made.filter((id) => !found.includes(id)),
          [],
          'all of the subtree is there',
        );
        tree.state = 'growing';
        return;
      }
      for (const id of [...(tree?.containers ?? []), ...(tree?.made.slice(-10) ?? [])])
        equal((await owner.retrieve(id)).rsc, Status.notFound, 'nothing of a deleted subtree is left');
      deepEqual((await owner.discover(OWNER, { lbl: ['leaf'] })).body, []);
      if (tree?.state === 'deleting') self.deleted++;
      tree = ri && take(ri);
    },
  };
  return self;
}
