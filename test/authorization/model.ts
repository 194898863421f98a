// A plain reading of "Which rules apply" in docs/access-control.md. It imports nothing from src.
//
// A resource is {id, name, type, parent, creator}, with any of acpi, macp and mid (lists of resources, or of
// AE-IDs for mid), cstn, expires, and pv and pvs as {rules, spent}. Originators are AE-IDs in their short form.
import { evaluate } from '../policy/reference.js';

export const [ACP, AE, CNT, CIN, BASE, GRP] = [1, 2, 3, 4, 5, 9];
export const ADMIN = 'CAdmin';
const HOME = { spId: '//example.org', id: '/mn-1', name: 'gateway' };
const FREE = [];

export class Model {
  hour = 0;
  #resources = [];

  constructor(baseId, containersInherit) {
    this.containersInherit = containersInherit;
    this.base = this.add({ id: baseId, name: HOME.name, type: BASE });
  }

  add(resource) {
    this.#resources = [...this.living(), resource];
    return resource;
  }

  remove(resource) {
    resource.deleted = true;
    if (resource.type !== AE) return;
    for (const group of this.living(GRP)) group.mid = group.mid.filter((member) => member !== resource.id);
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
   * `access` is {operation, resource, child, concerns}. With `paid`, no other limits count.
   */
  decide(from, access, paid) {
    if (from === ADMIN) return FREE;
    const { operation, resource, child, concerns } = access;
    if (resource === this.base && operation === 'create' && child === AE) return FREE;
    if (resource === this.base && !resource.acpi && !concerns) {
      const open = ['retrieve', 'discover', 'create'].includes(operation);
      return open && this.registration(from) ? FREE : undefined;
    }
    const { lists, holder, subject } = this.#governance(resource, concerns);
    if (lists.length === 0) return from === (subject.cstn ?? subject.creator) ? FREE : undefined;
    const request = {
      from,
      operation,
      target: { type: resource.type, inherited: holder !== resource, addresses: addressesOf(resource) },
      child: child && { type: child },
      address: '127.0.0.1',
    };
    const world = { home: HOME, groups: this.#groups(), spent: spentOf(lists, paid) };
    const { permitted, free, matching } = evaluate(
      lists.map(({ rules }) => rules),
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
    });
    if (concerns === 'links') return linked(resource, resource.acpi, 'pvs');
    if (concerns === 'members') return linked(resource, resource.macp ?? resource.acpi, 'pv');
    if (resource.type === ACP) return linked(resource, [resource], 'pvs');
    if (resource.type === CIN) return this.#governance(resource.parent);
    if (resource.type === CNT && this.containersInherit) {
      const holder = lineageOf(resource).find((each) => each.acpi && each.type !== BASE);
      if (holder) return linked(holder, holder.acpi, 'pv');
    }
    return linked(resource, resource.acpi, 'pv');
  }

  #groups() {
    const entries = this.living(GRP).flatMap((group) => {
      const members = group.mid.map((member) => member.id ?? member);
      return [group.id, pathOf(group)].map((address) => [address, members]);
    });
    return Object.fromEntries(entries);
  }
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
