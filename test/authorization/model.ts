// A plain reading of "Which rules apply" in docs/access-control.md, and of docs/revocation.md. It imports nothing from src.
//
// A resource is {id, name, type, parent, creator}, with any of acpi, macp and mid (lists of resources, or of
// AE-IDs for mid), cstn, expires, and pv and pvs as {rules, spent, author, owners}. Originators are AE-IDs in their
// short form. An author is {from, generation, registered}, as they were when it wrote.
import { evaluate } from '../policy/reference.js';

export const [ACP, AE, CNT, CIN, BASE, GRP] = [1, 2, 3, 4, 5, 9];
export const ADMIN = 'CAdmin';
const HOME = { spId: '//example.org', id: '/mn-1', name: 'gateway' };
const FREE = [];

export class Model {
  hour = 0;
  subscriptions = [];
  blocked = new Set();
  /** By originator: a number that changes when what it has set up is suspended. */
  generations = {};
  #resources = [];
  /** The lists whose `acec` is being judged, so that a right cannot rest on itself. */
  #judging = [];

  constructor(baseId, { containersInherit, brokenLinks }) {
    Object.assign(this, { containersInherit, brokenLinks });
    this.base = this.add({ id: baseId, name: HOME.name, type: BASE });
  }

  add(resource) {
    this.#resources = [...this.living(), resource];
    if (resource.type === AE)
      for (const group of this.living(GRP))
        if (group.absent?.delete(resource.id)) group.mid.push(resource.id);
    return resource;
  }

  remove(resource) {
    resource.deleted = true;
    if (resource.type !== AE) return;
    for (const group of this.living(GRP).filter(({ mid }) => mid.includes(resource.id))) {
      group.mid = group.mid.filter((member) => member !== resource.id);
      (group.absent ??= new Set()).add(resource.id);
    }
  }

  find(address) {
    return this.living().find((each) => spellingsOf(each).includes(address));
  }

  authorOf(from) {
    return { from, generation: this.generations[from], registered: this.registration(from) !== undefined };
  }

  stands({ from, generation, registered }) {
    return (
      !this.blocked.has(from) &&
      generation === this.generations[from] &&
      (!registered || this.registration(from))
    );
  }

  /** Notes on a list that `from` has just written it. */
  sign(list, from) {
    const paths = list.rules.flatMap(({ acor }) => acor).concat(watchedBy(list));
    list.author = this.authorOf(from);
    list.owners = Object.fromEntries(paths.map((path) => [path, this.find(path)?.creator ?? from]));
  }

  /** The container at `path`, if `from` may read its newest reading by a lasting right. */
  readable(from, path) {
    const parent = this.find(path);
    if (parent?.type !== CNT) return undefined;
    const latest = this.children(parent).findLast(({ type }) => type === CIN) ?? {
      id: `${parent.id}/la`,
      name: 'la',
      type: CIN,
      parent,
    };
    return this.decide(from, { operation: 'retrieve', resource: latest }, FREE) && parent;
  }

  /** The subscriptions that hear of a new reading. */
  hearers(reading) {
    const { parent } = reading;
    return this.subscriptions.filter(
      ({ watched, author }) =>
        watched === parent &&
        this.stands(author) &&
        this.decide(author.from, { operation: 'retrieve', resource: parent, child: CIN }, FREE) &&
        this.decide(author.from, { operation: 'retrieve', resource: reading }, FREE),
    );
  }

  /** Whether a token's rules may permit it. */
  isDelegable({ operation, resource, child, concerns, attributes = [] }) {
    if (concerns === 'links' || resource.type === ACP || child === ACP || child === AE) return false;
    if (attributes.some((name) => ['acpi', 'macp', 'cstn'].includes(name))) return false;
    const ends = operation === 'delete' || (operation === 'update' && attributes.includes('mid'));
    const lists = this.living(ACP).flatMap(({ pv, pvs }) => [pv, pvs]);
    const named = new Set(lists.flatMap(({ owners }) => Object.keys(owners).map((path) => this.find(path))));
    for (const group of named)
      for (const member of group?.mid ?? []) if (member.id && this.exists(member)) named.add(member);
    const decides = (each) => each.type === ACP || (each.type === GRP && named.has(each));
    return !ends || ![resource, ...this.children(resource)].some(decides);
  }

  exists(resource) {
    const ended = resource.deleted || resource.expires < this.hour;
    return !ended && (!resource.parent || this.exists(resource.parent));
  }

  living(...types) {
    return this.#resources.filter(
      (each) => this.exists(each) && (types.length === 0 || types.includes(each.type)),
    );
  }

  children(parent) {
    return this.living().filter((each) => each.parent === parent);
  }

  descendants(parent) {
    return this.children(parent).flatMap((child) => [child, ...this.descendants(child)]);
  }

  registration(from) {
    return this.living(AE).find(({ id }) => id === from);
  }

  /**
   * Undefined for a refusal, or else the limits that the permit costs, as `[rule list, "rule/context"]`.
   * `access` is {operation, resource, child, concerns, attributes, token}. With `paid`, no other limits count. A
   * token permits everything below the CSEBase that a token can.
   */
  decide(from, access, paid) {
    if (from === ADMIN) return FREE;
    if (this.blocked.has(from)) return undefined;
    const { operation, resource, child, concerns, token } = access;
    if (token && resource !== this.base && this.isDelegable(access)) return FREE;
    if (resource === this.base && operation === 'create' && child === AE) return FREE;
    if (resource === this.base && !resource.acpi && !concerns) {
      const open = ['retrieve', 'discover', 'create'].includes(operation);
      return open && this.registration(from) ? FREE : undefined;
    }
    const { lists, holder, subject, isLinked } = this.#governance(resource, concerns);
    if (lists.length === 0 && isLinked && this.brokenLinks === 'nobody') return undefined;
    if (lists.length === 0) return from === (subject.cstn ?? subject.creator) ? FREE : undefined;
    const request = {
      from,
      operation,
      target: { type: resource.type, inherited: holder !== resource, addresses: addressesOf(resource) },
      child: child && { type: child },
      address: '127.0.0.1',
    };
    const world = {
      home: HOME,
      groups: this.#groups(),
      resources: { holds: { con: 1 } },
      spent: spentOf(lists, paid),
    };
    const { permitted, free, matching } = evaluate(
      lists.map((list) => this.#inForce(list)),
      request,
      world,
    );
    if (!permitted) return undefined;
    if (free.length > 0) return FREE;
    const [policy, ...place] = matching[0].counters[0].split('/');
    return [[lists[policy], place.join('/')]];
  }

  /** Like `decide`, for a request that needs several things. A limit that two rest on is spent once. */
  decideAll(from, accesses) {
    const costs = accesses.map((access) => this.decide(from, access));
    if (costs.includes(undefined)) return undefined;
    return costs.flat().filter((cost, index, all) => !includes(all.slice(0, index), cost));
  }

  spend(costs) {
    for (const [list, place] of costs) list.spent[place] = (list.spent[place] ?? 0) + 1;
  }

  /** What discovery or a child result holds, once `paid` has been spent on its target. */
  listing(from, operation, target, paid) {
    return this.descendants(target).filter(
      (resource) =>
        this.decide(from, { operation, resource: target, child: resource.type }, paid) &&
        this.decide(from, { operation, resource }, paid),
    );
  }

  /** The rule lists, the resource that links them, and the one whose default policy holds if there are none. */
  #governance(resource, concerns) {
    const linked = (holder, links, list) => ({
      lists: (links ?? []).filter((policy) => this.exists(policy)).map((policy) => policy[list]),
      holder,
      subject: resource,
      isLinked: links !== undefined,
    });
    if (concerns === 'members') return linked(resource, resource.macp ?? resource.acpi, 'pv');
    if (resource.type === ACP) return linked(resource, [resource], 'pvs');
    if (resource.type === CIN) return this.#governance(resource.parent);
    const list = concerns === 'links' ? 'pvs' : 'pv';
    if (resource.type === CNT && this.containersInherit) {
      const holder = lineageOf(resource).find((each) => each.acpi && each.type !== BASE);
      if (holder) return linked(holder, holder.acpi, list);
    }
    return linked(resource, resource.acpi, list);
  }

  /** The rules without the groups that have changed hands, and with each `acec` on a resource that settles it. */
  #inForce(list) {
    const counts = (path) => [undefined, ADMIN, list.owners[path]].includes(this.find(path)?.creator);
    const holds = (path) => {
      if (this.#judging.includes(list) || !this.stands(list.author) || !counts(path)) return false;
      this.#judging.push(list);
      const container = this.readable(list.author.from, path);
      this.#judging.pop();
      return container && this.children(container).some(({ type }) => type === CIN);
    };
    const settled = ({ acec, ...context }) =>
      acec
        ? { ...context, acec: { ...acec, sri: holds(acec.sri.slice(0, -3)) ? 'holds' : 'fails' } }
        : context;
    return list.rules.map((rule) => ({
      ...rule,
      acor: rule.acor.filter((entry) => this.find(entry)?.type !== GRP || counts(entry)),
      ...(rule.acco && { acco: rule.acco.map(settled) }),
    }));
  }

  #groups() {
    const entries = this.living(GRP).flatMap((group) => {
      const members = group.mid.map((member) => member.id ?? member);
      return [group.id, pathOf(group)].map((address) => [address, members]);
    });
    return Object.fromEntries(entries);
  }
}

/** The paths of the containers whose newest reading the rules compare. */
export function watchedBy({ rules }) {
  return rules.flatMap(({ acco = [] }) => acco.flatMap(({ acec }) => acec?.sri.slice(0, -3) ?? []));
}

export function lineageOf(resource) {
  return resource ? [resource, ...lineageOf(resource.parent)] : [];
}

export function pathOf(resource) {
  return resource.parent ? `${pathOf(resource.parent)}/${resource.name}` : resource.name;
}

/** Every CSE-relative address: the path, and what begins with the resource's own ID or an ancestor's. */
export function spellingsOf(resource) {
  if (!resource.parent) return [resource.name, resource.id];
  return [...spellingsOf(resource.parent).map((above) => `${above}/${resource.name}`), resource.id];
}

function addressesOf(resource) {
  return spellingsOf(resource).map((address) => `${HOME.spId}${HOME.id}/${address}`);
}

/** The rules as a Retrieve shows them: with what is left of each limit. */
export function shownRules({ rules, spent }) {
  const left = (context, place) =>
    context.acl === undefined ? context : { ...context, acl: context.acl - (spent[place] ?? 0) };
  return rules.map((rule, at) =>
    rule.acco ? { ...rule, acco: rule.acco.map((context, index) => left(context, `${at}/${index}`)) } : rule,
  );
}

function spentOf(lists, paid) {
  const entries = lists.flatMap((list, policy) =>
    list.rules.flatMap(({ acco = [] }, rule) =>
      acco.map((_, context) => {
        const place = `${rule}/${context}`;
        const unpaid = paid && (includes(paid, [list, place]) ? 0 : Infinity);
        return [`${policy}/${place}`, unpaid ?? list.spent[place]];
      }),
    ),
  );
  return Object.fromEntries(entries);
}

function includes(costs, [list, place]) {
  return costs.some((cost) => cost[0] === list && cost[1] === place);
}
