// Random requests for the state that a model is in.
//
// A move is {name, request, needs, status}: what is sent, the accesses it takes, and the answer if it has them.
// `allows(from)` is a further condition, which no limit or token meets.
// `apply(body, from)` follows a success in the model, and `shows(response, from, paid)` gives [found, wanted].
import { ALL, EventType, Operation, ResourceType, Status } from '../support/names.js';
import {
  ACP,
  AE,
  BASE,
  CIN,
  CNT,
  GRP,
  lineageOf,
  pathOf,
  shownRules,
  spellingsOf,
  watchedBy,
} from './model.js';

export const PEOPLE = ['Cann', 'Cbob', 'Cdan', 'Sapp', 'Ceve'];
const KINDS = { [ACP]: 'acp', [AE]: 'ae', [CNT]: 'cnt', [CIN]: 'cin', [BASE]: 'cb', [GRP]: 'grp' };
const CROWDED = 45;

/** `timestampOf` turns the model's hours into the gateway's time. */
export function mover(model, random, timestampOf, receiverUrl) {
  const { pick, chance, below } = random;
  const some = (draw, most) => [...new Set(Array.from({ length: 1 + below(most) }, draw))];
  const any = (...types) => pick(model.living(...types));
  const spell = (id) =>
    pick(id.startsWith('S') ? ['', '/', '//example.org/'] : ['', '/mn-1/', '//Example.org/mn-1/']) + id;
  const address = (resource) => {
    const relative = pick(spellingsOf(resource));
    const short = chance(0.2) ? relative.replace(/^gateway/, '-') : relative;
    return pick(['', '', '/mn-1/', '//example.org/mn-1/']) + short;
  };

  const originatorEntry = () => {
    const group = any(GRP);
    if (chance(0.1)) return `gateway/${pick(['', 'unit0/', 'unit1/'])}group${below(2)}`;
    if (group && chance(0.35)) return pick([group.id, pathOf(group)]);
    return chance(0.7) ? spell(pick(PEOPLE)) : pick(['all', 'C*n', '*', '/mn-2']);
  };
  const context = () => ({
    ...(chance(0.7) && { acl: 1 + below(4) }),
    ...(chance(0.2) &&
      any(CNT) && { acec: { sri: `${pathOf(any(CNT))}/la`, sbjt: 'con', optr: 1, thld: 1 } }),
    ...(chance(0.2) && { acip: { ipv4: [pick(['127.0.0.0/8', '192.0.2.0/24'])] } }),
  });
  const scope = () => pick(spellingsOf(any(AE, CNT, BASE))) + pick(['', '/*']);
  const rule = () => ({
    acor: some(originatorEntry, 2),
    acop: chance(0.4) ? ALL : 1 + below(63),
    ...(chance(0.5) && { acco: some(context, 2) }),
    ...(chance(0.1) && { acre: some(scope, 3) }),
    ...(chance(0.12) && { pchr: some(() => pick([ACP, CNT, CIN, GRP]), 2) }),
  });
  const ruleList = () => ({ rules: some(rule, 3), spent: {} });

  /** Each gives the model's value of an attribute, and the value that is sent. */
  const links = () => {
    const policies = any(ACP) && chance(0.8) ? some(() => any(ACP), 2) : undefined;
    return [policies, policies?.map(address) ?? null];
  };
  const rules = () => {
    const list = ruleList();
    return [list, { acr: list.rules }];
  };
  const draws = {
    acpi: links,
    macp: links,
    pv: rules,
    pvs: rules,
    lbl: () => [undefined, [`label${below(9)}`]],
    cstn() {
      const custodian = chance(0.7) ? pick(PEOPLE) : undefined;
      return [custodian, custodian ? spell(custodian) : null];
    },
    mid() {
      const members = some(() => (chance(0.4) && any(GRP)) || pick(PEOPLE), 3);
      return [members, members.map((member) => (member.id ? address(member) : member))];
    },
    et() {
      const expires = model.hour + below(3) + 0.5;
      return [expires, timestampOf(expires)];
    },
  };
  const attributes = (names) => {
    const [held, sent] = [{}, {}];
    for (const name of names) [held[name === 'et' ? 'expires' : name], sent[name]] = draws[name]();
    const lists = [held.pv, held.pvs].filter(Boolean);
    const allows = (from) => lists.flatMap(watchedBy).every((path) => model.readable(from, path));
    const sign = (from) => lists.forEach((list) => model.sign(list, from));
    return { held, sent, allows, sign };
  };
  const perhaps = (odds) => Object.keys(odds).filter((name) => chance(odds[name]));

  const create = (type, parent, names, fixed) => {
    if (!parent || model.living().length > CROWDED) return undefined;
    const { held, sent, allows, sign } = attributes(names);
    const given = { ...Object.fromEntries(Object.entries(sent).filter(([, value]) => value)), ...fixed };
    const taken = model.children(parent).some(({ name }) => name === given.rn);
    return {
      name: `create ${KINDS[type]}`,
      request: { op: Operation.create, to: address(parent), ty: type, pc: { [`m2m:${KINDS[type]}`]: given } },
      needs: [{ operation: 'create', resource: parent, child: type, attributes: Object.keys(given) }],
      allows,
      status: taken ? Status.conflict : Status.created,
      apply({ ri, rn }, creator) {
        sign(creator);
        return model.add({ id: ri, name: rn, type, parent, creator, ...held });
      },
    };
  };
  const update = (resource, name) => {
    if (!resource) return undefined;
    const { held, sent, allows, sign } = attributes([name]);
    const change = { operation: 'update', resource, attributes: [name] };
    const relink = { ...change, concerns: 'links' };
    return {
      name: `update ${name}`,
      request: { op: Operation.update, to: address(resource), pc: { [`m2m:${KINDS[resource.type]}`]: sent } },
      needs: { acpi: [relink], cstn: [change, relink] }[name] ?? [change],
      allows,
      status: Status.updated,
      apply(_, from) {
        sign(from);
        Object.assign(resource, held, name === 'mid' && { absent: undefined });
      },
    };
  };
  const act = (operation, resource, request, status, more) =>
    resource && {
      name: operation,
      request: { to: address(resource), ...request },
      needs: [{ operation, resource }],
      status,
      ...more,
    };
  const remove = (resource) =>
    act('delete', resource, { op: Operation.delete }, Status.deleted, {
      apply: () => model.remove(resource),
    });
  const retrieve = (resource) =>
    act('retrieve', resource, { op: Operation.retrieve }, Status.ok, {
      shows: ({ body }) =>
        resource.type === ACP
          ? [[body.pv.acr, body.pvs.acr], [resource.pv, resource.pvs].map(shownRules)]
          : [body.ri, resource.id],
    });
  const list = (name, operation, request, found, key) => {
    const target = any(BASE, AE, CNT);
    return act(operation, target, { op: Operation.retrieve, ...request }, Status.ok, {
      name,
      lists: true,
      shows: ({ body }, from, paid) => [
        new Set(found(body).filter((each) => each !== target.id && !/(^|\/)sub\w{12}$/.test(each))),
        new Set(model.listing(from, operation, target, paid).map(key)),
      ],
    });
  };
  const nested = (body) => [
    ...(body.ri ? [body.ri] : []),
    ...Object.entries(body).flatMap(([name, items]) =>
      name.startsWith('m2m:') ? items.flatMap(nested) : [],
    ),
  ];
  const references = (body) => (body.ch ?? body.rrf ?? []).map(({ val }) => val);

  const subscribe = (watched) =>
    watched && {
      name: 'subscribe',
      request: {
        op: Operation.create,
        to: address(watched),
        ty: ResourceType.subscription,
        pc: { 'm2m:sub': { nu: [receiverUrl], enc: { net: [EventType.childCreated], chty: [CIN] } } },
      },
      needs: [
        { operation: 'create', resource: watched, child: ResourceType.subscription },
        { operation: 'retrieve', resource: watched },
      ],
      allows: (from) => model.decide(from, { operation: 'retrieve', resource: watched }, []),
      status: Status.created,
      apply: ({ ri }, from) => model.subscriptions.push({ id: ri, watched, author: model.authorOf(from) }),
    };
  const watchedContainer = () =>
    pick(model.subscriptions.map(({ watched }) => watched).filter((each) => model.exists(each)));
  const renew = (subscription) =>
    subscription &&
    !model.blocked.has(subscription.author.from) &&
    model.exists(subscription.watched) && {
      from: subscription.author.from,
      request: { op: Operation.update, to: subscription.id, pc: { 'm2m:sub': { lbl: ['renewed'] } } },
      needs: [],
      status: Status.updated,
      apply: (_, from) => (subscription.author = model.authorOf(from)),
    };

  /** The tenants share few names, so that one often takes what another has given up. */
  const register = (from, rn = `unit${below(5)}`) =>
    !model.registration(from) && {
      ...create(AE, model.base, [], { rn, api: 'Nmodel', rr: false }),
      from,
    };
  const end = () => {
    const [holder, alias] = [any(CNT), pick(['la', 'ol'])];
    if (!holder) return undefined;
    const readings = model.children(holder).filter(({ type }) => type === CIN);
    const reading = readings.at(alias === 'la' ? -1 : 0);
    const standIn = { id: `${holder.id}/${alias}`, name: alias, type: CIN, parent: holder };
    const move = reading
      ? pick([retrieve, retrieve, remove])(reading)
      : { ...retrieve(standIn), status: Status.notFound };
    return { ...move, name: 'la and ol', request: { ...move.request, to: `${address(holder)}/${alias}` } };
  };
  /** Only where no limit could pay for a member, since the order in which members are served is open. */
  const fanOut = () => {
    const resource = any(GRP);
    const members = resource?.mid.map((member) => model.registration(member));
    if (!members?.length || members.includes(undefined)) return undefined;
    const costs = (from) =>
      members.map((each) => model.decide(from, { operation: 'retrieve', resource: each }));
    if (PEOPLE.some((from) => costs(from).some((cost) => cost?.length))) return undefined;
    return {
      name: 'fan out',
      lists: true,
      request: { op: Operation.retrieve, to: `${address(resource)}/fopt` },
      needs: [{ operation: 'retrieve', resource, concerns: 'members' }],
      status: Status.ok,
      shows: ({ body }, from) => [
        body['m2m:rsp'].map(({ rsc }) => rsc),
        costs(from).map((cost) => (cost ? Status.ok : Status.noPrivilege)),
      ],
    };
  };
  const shallow = () => pick(model.living(BASE, AE, CNT).filter((each) => lineageOf(each).length < 5));
  const named = (prefix) => ({ rn: `${prefix}${below(2)}` });

  const weighted = [
    [3, () => create(ACP, any(BASE, AE), ['pv', 'pvs', ...perhaps({ et: 0.3 })], named('policy'))],
    [4, () => create(CNT, shallow(), perhaps({ acpi: 0.45, cstn: 0.15, et: 0.1 }), named('box'))],
    [2, () => create(CIN, any(CNT), [], { con: 1 })],
    [4, () => create(CIN, watchedContainer(), [], { con: 1 })],
    [3, () => subscribe(any(CNT))],
    [1, () => renew(pick(model.subscriptions))],
    [
      2,
      () =>
        create(GRP, any(BASE, AE), ['mid', ...perhaps({ acpi: 0.5, macp: 0.4, et: 0.1 })], {
          ...named('group'),
          mnm: 9,
        }),
    ],
    [2, () => model.living().length <= CROWDED && register(pick(PEOPLE.slice(0, -1)))],
    [3, () => update(any(ACP), pick(['pv', 'pv', 'pvs', 'pvs', 'et', 'lbl']))],
    [4, () => update(chance(0.1) ? model.base : any(AE, CNT, GRP), 'acpi')],
    [2, () => update(any(AE, CNT, GRP), 'cstn')],
    [2, () => update(any(AE, CNT, GRP), 'lbl')],
    [2, () => update(any(GRP), pick(['mid', 'mid', 'macp']))],
    [3, () => remove(chance(0.2) ? any(AE) : any(ACP, CNT, CIN, GRP))],
    [8, () => retrieve(any())],
    [3, end],
    [3, fanOut],
    [
      1,
      () =>
        act(
          'notify',
          any(CNT, GRP, ACP),
          { op: Operation.notify, pc: { 'm2m:sgn': { sur: 'x' } } },
          Status.operationNotAllowed,
        ),
    ],
    [3, () => list('discover', 'discover', { fc: { fu: 1 } }, (body) => body, pathOf)],
    [2, () => list('child resources', 'retrieve', { rcn: pick([4, 8]) }, nested, ({ id }) => id)],
    [2, () => list('child references', 'retrieve', { rcn: pick([5, 6]) }, references, pathOf)],
  ].flatMap(([weight, draw]) => Array(weight).fill(draw));
  const next = () => pick(weighted)() || next();
  return { next, register, spell };
}
