// Finds the few rules that can match a request, in a time that does not grow with the policy.
import { NONE } from '../../util/arrays.js';
import type { EvaluationContext } from '../evaluation-context.js';
import type { CandidateRule } from '../match-rule.js';
import { ABSENT, type FlatReader } from './bytes.js';
import { addressKey, FEW } from './layout.js';
import type { CompiledRuleSet } from './rule-set.js';
import { someKeyAt } from './trie.js';
import { someWildcard } from './wildcard-table.js';

/** Returns true to end the search. */
type Visit = (rule: CandidateRule) => boolean;

/**
 * Visits, once each, the rules that name the request's originator and operation. It may leave out those that
 * are for another network.
 */
export function someCandidate(rules: CompiledRuleSet, context: EvaluationContext, visit: Visit): boolean {
  return new Search(rules, context, visit).run();
}

/** Each method returns true once `visit` has. */
class Search {
  /** Positions. A rule is filed under each of its `acor` entries, and several may match. */
  #visited: Set<number> | undefined;

  constructor(
    private readonly rules: CompiledRuleSet,
    private readonly context: EvaluationContext,
    private readonly visit: Visit,
  ) {}

  run(): boolean {
    const { rules } = this;
    const { request, facts } = this.context;
    const { originator, roles = NONE } = request;
    if (originator === undefined) return this.#inBucket(rules.everyone);
    const input = rules.readerAt(0);
    return (
      this.#underKey(input, rules.ids, originator) ||
      someWildcard(input, rules.patterns, originator, (bucket) => this.#inBucket(bucket)) ||
      someWildcard(
        input,
        rules.aePatterns,
        originator,
        (bucket) => !facts.isCse?.(originator) && this.#inBucket(bucket),
      ) ||
      this.#inBucket(rules.everyone) ||
      roles.some((role) => this.#underKey(input, rules.roles, role)) ||
      this.#inGroupsOf(originator)
    );
  }

  #underKey(input: FlatReader, trie: number, key: string): boolean {
    return someKeyAt(input, trie, key, 0, (bucket, end) => end === key.length && this.#inBucket(bucket));
  }

  #inGroupsOf(originator: string): boolean {
    const { rules, context } = this;
    if (rules.groups === ABSENT) return false;
    const input = rules.readerAt(rules.groups);
    for (let left = input.uint(); left > 0; left--) {
      const bucket = input.uint();
      const address = input.uint();
      // The operations come first, since membership may take reads or a fetch.
      if (!this.#allows(input.at(bucket).uint())) continue;
      const group = input.at(address).text();
      if (context.facts.isMember(originator, group, context.policy) && this.#inBucket(bucket)) return true;
    }
    return false;
  }

  #inBucket(bucket: number): boolean {
    if (bucket === ABSENT) return false;
    const input = this.rules.readerAt(bucket);
    if (!this.#allows(input.uint())) return false;
    const networks = input.uint();
    if (this.#inList(input)) return true;
    const ip = networks === ABSENT ? undefined : this.context.ip;
    return (
      ip !== undefined &&
      someKeyAt(input, networks, addressKey(ip), 0, (list) => this.#inList(input.at(list)))
    );
  }

  #inList(input: FlatReader): boolean {
    const count = input.uint();
    for (let left = count; left > 0; left--) {
      const position = input.uint(this.rules.ruleCount - 1);
      const operations = input.uint();
      const body = input.uint();
      if (!this.#allows(operations) || this.#visited?.has(position)) continue;
      // The rules of a long list are kept, or each request would unpack them all.
      const { conditions, contexts, attributes } = this.rules.bodyAt(body, count > FEW);
      if (this.visit({ position, conditions, contexts, attributes })) return true;
      (this.#visited ??= new Set()).add(position);
    }
    return false;
  }

  #allows(operations: number): boolean {
    return (operations & this.context.privilege) !== 0;
  }
}
