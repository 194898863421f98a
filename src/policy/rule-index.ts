// Finds the few rules that can match a request, in a time that does not grow with the policy.
import { IpAddressCondition } from './conditions/ip-addresses.js';
import type { EvaluationContext } from './evaluation-context.js';
import { append, NONE } from '../util/arrays.js';
import { type Cidr, NetworkTable } from '../util/ip.js';
import { matchesOriginator, type OriginatorPattern } from './originator-patterns.js';
import type { AccessControlRule } from './rule.js';
import { WildcardTable } from './wildcard-table.js';

/** Returns true to end the search. */
type Visit = (rule: AccessControlRule) => boolean;

export interface RuleIndex {
  /**
   * Visits, once each, rules that name the request's originator and operation. It may leave out those that
   * cannot match for another reason, and a rule may come without contexts that the request is known to match.
   */
  some(context: EvaluationContext, visit: Visit): boolean;
}

/** Up to this many, trying each is as fast as a table and takes far less memory. */
const FEW = 8;

export function indexRules(rules: readonly AccessControlRule[]): RuleIndex {
  const entries = rules.reduce((sum, rule) => sum + rule.originators.length, 0);
  return entries <= FEW && rules.length <= FEW ? new RuleList(rules) : new OriginatorIndex(rules);
}

export function allowsOperation(
  { operations }: Pick<AccessControlRule, 'operations'>,
  { privilege }: EvaluationContext,
): boolean {
  return (operations & privilege) !== 0;
}

export function matchesRequester(
  rule: AccessControlRule,
  { request, facts, policy }: EvaluationContext,
): boolean {
  return rule.originators.some((entry) => matchesOriginator(entry, request, facts, policy));
}

class RuleList implements RuleIndex {
  constructor(private readonly rules: readonly AccessControlRule[]) {}

  some(context: EvaluationContext, visit: Visit): boolean {
    return this.rules.some(
      (rule) => allowsOperation(rule, context) && matchesRequester(rule, context) && visit(rule),
    );
  }
}

class OriginatorIndex implements RuleIndex {
  readonly #everyone: Bucket | undefined;
  readonly #byId: ReadonlyMap<string, Bucket> | undefined;
  readonly #byPattern: WildcardTable<Bucket> | undefined;
  readonly #byAePattern: WildcardTable<Bucket> | undefined;
  readonly #byRole: ReadonlyMap<string, Bucket> | undefined;
  readonly #byGroup: readonly (readonly [string, Bucket])[];

  constructor(rules: readonly AccessControlRule[]) {
    const patterns = bucketsOf(rules, 'pattern');
    const aePatterns = bucketsOf(rules, 'aePattern');
    this.#everyone = bucketsOf(rules, 'all')?.get('all');
    this.#byId = bucketsOf(rules, 'id');
    this.#byPattern = patterns && new WildcardTable(patterns);
    this.#byAePattern = aePatterns && new WildcardTable(aePatterns);
    this.#byRole = bucketsOf(rules, 'role');
    this.#byGroup = [...(bucketsOf(rules, 'group') ?? [])];
  }

  some(context: EvaluationContext, visit: Visit): boolean {
    const { originator, roles = [] } = context.request;
    const visitOnce = once((rule) => allowsOperation(rule, context) && visit(rule));
    const search = (bucket: Bucket | undefined): boolean => {
      if (!bucket || !allowsOperation(bucket, context)) return false;
      return bucket instanceof SharedBucket ? bucket.some(context, visitOnce) : visitOnce(bucket);
    };
    if (originator === undefined) return search(this.#everyone);
    return (
      search(this.#byId?.get(originator)) ||
      this.#byPattern?.some(originator, search) ||
      this.#byAePattern?.some(originator, (bucket) => !context.facts.isCse?.(originator) && search(bucket)) ||
      search(this.#everyone) ||
      roles.some((role) => search(this.#byRole?.get(role))) ||
      this.#byGroup.some(
        ([group, bucket]) =>
          allowsOperation(bucket, context) &&
          context.facts.isMember(originator, group, context.policy) &&
          search(bucket),
      )
    );
  }
}

// Skips a rule that was already visited. A rule is filed under each `acor` entry, and several may match.
function once(visit: Visit): Visit {
  let visited: Set<number> | undefined;
  return (rule) => {
    if (visited?.has(rule.position)) return false;
    if (visit(rule)) return true;
    (visited ??= new Set()).add(rule.position);
    return false;
  };
}

/** The rules that have one `acor` entry. An entry with only one rule, the usual case, maps straight to that rule. */
type Bucket = AccessControlRule | SharedBucket;

/** Undefined if no rule has an entry of this kind. */
function bucketsOf(
  rules: readonly AccessControlRule[],
  kind: OriginatorPattern['kind'],
): Map<string, Bucket> | undefined {
  const lists = new Map<string, AccessControlRule[]>();
  for (const rule of rules) {
    for (const entry of rule.originators)
      if (entry.kind === kind && lists.get(entry.text)?.at(-1) !== rule) append(lists, entry.text, rule);
  }
  if (lists.size === 0) return undefined;
  const buckets = new Map<string, Bucket>();
  for (const [text, list] of lists)
    buckets.set(text, list.length === 1 && list[0] ? list[0] : new SharedBucket(list));
  return buckets;
}

/** Several rules for one `acor` entry. If they are many, those limited to networks are indexed by CIDR block. */
class SharedBucket {
  readonly operations: number;
  readonly #anywhere: readonly AccessControlRule[];
  #byNetwork: NetworkTable<AccessControlRule> | undefined;

  constructor(rules: readonly AccessControlRule[]) {
    this.operations = rules.reduce((sum, rule) => sum | rule.operations, 0);
    this.#anywhere = rules.length <= FEW ? rules : rules.filter((rule) => !this.#fileByNetwork(rule));
  }

  some(context: EvaluationContext, visit: Visit): boolean {
    if (this.#anywhere.some(visit)) return true;
    if (!this.#byNetwork) return false;
    const { ip } = context;
    return ip !== undefined && this.#byNetwork.some(ip, visit);
  }

  #fileByNetwork(rule: AccessControlRule): boolean {
    // Every block goes into every bucket of the rule, so many of both would multiply the memory.
    const blocks = blocksOf(rule, rule.originators.length <= FEW ? Infinity : FEW);
    if (!blocks) return false;
    // Contexts that hold only `acip` are dropped, since a hit in the table already shows that one matches.
    const needsNoRecheck = rule.contexts.every(
      ({ conditions, limit }) => conditions.length === 1 && limit === undefined,
    );
    const filed = needsNoRecheck ? { ...rule, contexts: NONE } : rule;
    for (const block of blocks) (this.#byNetwork ??= new NetworkTable()).add(block, filed);
    return true;
  }
}

/** The blocks outside which a rule cannot match. Undefined if it has no such bound, or more than `max`. */
function blocksOf({ contexts }: AccessControlRule, max: number): Cidr[] | undefined {
  if (contexts.length === 0 || contexts.length > max) return undefined;
  const blocks: Cidr[] = [];
  for (const { conditions } of contexts) {
    const condition = conditions.find((each) => each instanceof IpAddressCondition);
    if (!condition || blocks.length + condition.blocks.length > max) return undefined;
    for (const block of condition.blocks) blocks.push(block);
  }
  return blocks;
}
