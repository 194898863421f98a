// Finds the few rules that can match a request, in a time that does not grow with the policy.
import { Peers } from './conditions/peers.js';
import type { Inquiry } from './inquiry.js';
import { type Block, NetworkTable } from './networks.js';
import { namesOriginator, type Originator } from './originators.js';
import type { Rule } from './rule.js';
import { WildcardTable } from './wildcard-table.js';

/** Returns true to end the search. */
type Visit = (rule: Rule) => boolean;

export interface RuleIndex {
  /**
   * Visits, once each, rules that name the request's originator and operation. It may leave out those that
   * cannot match for another reason.
   */
  some(inquiry: Inquiry, visit: Visit): boolean;
}

/** Up to this many, trying each is as fast as a table and takes far less memory. */
const FEW = 8;

export function indexRules(rules: readonly Rule[]): RuleIndex {
  const entries = rules.reduce((sum, rule) => sum + rule.originators.length, 0);
  return entries <= FEW && rules.length <= FEW ? new RuleList(rules) : new OriginatorIndex(rules);
}

export function namesRequester(rule: Rule, { request, facts }: Inquiry): boolean {
  return rule.originators.some((entry) => namesOriginator(entry, request, facts));
}

class RuleList implements RuleIndex {
  constructor(private readonly rules: readonly Rule[]) {}

  some(inquiry: Inquiry, visit: Visit): boolean {
    return this.rules.some(
      (rule) => (rule.operations & inquiry.privilege) !== 0 && namesRequester(rule, inquiry) && visit(rule),
    );
  }
}

class OriginatorIndex implements RuleIndex {
  readonly #everyone: Bucket | undefined;
  readonly #byId: ReadonlyMap<string, Bucket>;
  readonly #byPattern: WildcardTable<Bucket>;
  readonly #byRole: ReadonlyMap<string, Bucket>;
  readonly #byGroup: readonly (readonly [string, Bucket])[];

  constructor(rules: readonly Rule[]) {
    this.#everyone = bucketsOf(rules, 'all').get('all');
    this.#byId = bucketsOf(rules, 'id');
    this.#byPattern = new WildcardTable(bucketsOf(rules, 'pattern'));
    this.#byRole = bucketsOf(rules, 'role');
    this.#byGroup = [...bucketsOf(rules, 'group')];
  }

  some(inquiry: Inquiry, visit: Visit): boolean {
    const { originator, roles = [] } = inquiry.request;
    const visitOnce = once(visit);
    const search = (bucket: Bucket | undefined): boolean => bucket?.some(inquiry, visitOnce) ?? false;
    if (originator === undefined) return search(this.#everyone);
    return (
      (this.#byId.size > 0 && search(this.#byId.get(originator))) ||
      this.#byPattern.some(originator, search) ||
      search(this.#everyone) ||
      roles.some((role) => search(this.#byRole.get(role))) ||
      this.#byGroup.some(
        ([group, bucket]) =>
          bucket.offers(inquiry) && inquiry.facts.isMember(originator, group) && search(bucket),
      )
    );
  }
}

// A rule is in the bucket of each of its entries, and many of those may name one originator.
function once(visit: Visit): Visit {
  let visited: Set<Rule> | undefined;
  return (rule) => {
    if (visited?.has(rule)) return false;
    if (visit(rule)) return true;
    (visited ??= new Set()).add(rule);
    return false;
  };
}

function bucketsOf(rules: readonly Rule[], kind: Originator['kind']): Map<string, Bucket> {
  const lists = new Map<string, Rule[]>();
  for (const rule of rules) {
    for (const { text } of rule.originators.filter((entry) => entry.kind === kind)) {
      const list = lists.get(text);
      if (!list) lists.set(text, [rule]);
      else if (list.at(-1) !== rule) list.push(rule);
    }
  }
  return new Map(Array.from(lists, ([text, list]) => [text, new Bucket(list)]));
}

/** The rules that share one `acor` entry. If they are many, those bound to networks are filed by block. */
class Bucket {
  readonly #operations: number;
  readonly #anywhere: readonly Rule[];
  #byNetwork: NetworkTable<Rule> | undefined;

  constructor(rules: readonly Rule[]) {
    this.#operations = rules.reduce((sum, rule) => sum | rule.operations, 0);
    this.#anywhere = rules.length <= FEW ? rules : rules.filter((rule) => !this.#fileByNetwork(rule));
  }

  offers(inquiry: Inquiry): boolean {
    return (this.#operations & inquiry.privilege) !== 0;
  }

  some(inquiry: Inquiry, visit: Visit): boolean {
    if (!this.offers(inquiry)) return false;
    const visitIfOffered: Visit = (rule) => (rule.operations & inquiry.privilege) !== 0 && visit(rule);
    if (this.#anywhere.some(visitIfOffered)) return true;
    if (!this.#byNetwork) return false;
    const { ip } = inquiry;
    return ip !== undefined && this.#byNetwork.some(ip, visitIfOffered);
  }

  #fileByNetwork(rule: Rule): boolean {
    // Every block goes into every bucket of the rule, so many of both would multiply the memory.
    const blocks = blocksOf(rule, rule.originators.length <= FEW ? Infinity : FEW);
    for (const block of blocks ?? []) (this.#byNetwork ??= new NetworkTable()).add(block, rule);
    return blocks !== undefined;
  }
}

/** The blocks outside which a rule cannot match. Undefined if it has no such bound, or more than `most`. */
function blocksOf({ contexts }: Rule, most: number): Block[] | undefined {
  if (contexts.length === 0 || contexts.length > most) return undefined;
  const blocks: Block[] = [];
  for (const { conditions } of contexts) {
    const peers = conditions.find((condition) => condition instanceof Peers);
    if (!peers || blocks.length + peers.blocks.length > most) return undefined;
    for (const block of peers.blocks) blocks.push(block);
  }
  return blocks;
}
