// The groups and `acec` resources that rules name: what is recorded when a list is written, and checked at each use.
import type { CompiledRuleSet } from '../policy/compile.js';
import { Status } from '../protocol/status.js';
import type { RuleListName } from '../resources/compiled-policies.js';
import type { Repository } from '../resources/repository.js';
import { findStored, type Target } from '../resources/resolve-target.js';
import type { Draft } from '../resources/resource-type.js';
import type { Resource, ResourceNotes, StoredAuthor } from '../store/resource.js';
import { RequestError } from '../util/request-error.js';
import { getOwn, quote } from '../util/value.js';
import type { PathOwners } from './path-owners.js';
import { callerFor, type AuthorValidity } from './author-validity.js';
import type { Caller, PolicySource } from './types.js';

/** An author's right may rest on another `acec`, and so on in a circle. This many are followed for each. */
const MAX_NESTED_CHECKS = 8;

export interface Trust {
  readonly authorValidity: AuthorValidity;
  readonly pathOwners: PathOwners;
}

export class RuleReferences {
  #depth = 0;
  #nestedChecks = 0;

  constructor(
    private readonly core: Pick<Repository, 'tree' | 'typeRegistry' | 'clock'> & Trust,
    private readonly mayRetrieve: (caller: Caller, target: Target, attribute: string) => boolean,
  ) {}

  /** For a list that is being written. Throws if a rule would let its writer probe a value that it cannot read. */
  onWrite({ author: writer, notes }: Draft, list: RuleListName, rules: CompiledRuleSet): void {
    if (writer.gateway) {
      // These are a server's rules, whose paths count from their first use.
      if (notes.owners) notes.owners = { ...notes.owners, [list]: undefined };
      if (notes.authors) notes.authors = { ...notes.authors, [list]: undefined };
      return;
    }
    const author = this.core.authorValidity.record(writer);
    const unreadable = this.firstUnreadable(author, rules);
    if (unreadable) {
      const cause = `${list} compares ${quote(unreadable.attribute)} of ${quote(unreadable.resource)} (acec), which its writer cannot retrieve`;
      throw new RequestError(Status.noPrivilege, cause);
    }
    this.record(notes, list, rules, author);
  }

  /** Replaces what `notes` hold of one list. */
  record(notes: ResourceNotes, list: RuleListName, rules: CompiledRuleSet, author: StoredAuthor): void {
    const owners = this.core.pathOwners.record(pathsIn(rules), author.id ?? author.from);
    if (owners.length > 0 || notes.owners?.[list]) notes.owners = { ...notes.owners, [list]: owners };
    const checked = rules.criteria.length > 0 && !author.admin ? author : undefined;
    if (checked || notes.authors?.[list]) notes.authors = { ...notes.authors, [list]: checked };
  }

  firstUnreadable(
    author: StoredAuthor,
    { criteria }: CompiledRuleSet,
  ): CompiledRuleSet['criteria'][number] | undefined {
    if (author.admin) return undefined;
    return criteria.find(({ resource, attribute }) => {
      const target = this.#find(resource);
      return !target || !this.#authorMayRetrieve(author, target, attribute);
    });
  }

  /** Whether a path in these rules, which leads to `resource`, still counts. */
  counts(source: PolicySource | undefined, path: string, resource: Resource): boolean {
    return this.core.pathOwners.counts(path, resource, source?.policy?.notes?.owners?.[source.list]);
  }

  /** The value that an `acec` compares. Undefined if it is missing, or may not be used. */
  valueOf(
    source: PolicySource | undefined,
    path: string,
    attribute: string,
    pending: Caller['pendingFetches'],
  ): unknown {
    const target = this.#find(path);
    if (!target || target.placeholder || !this.counts(source, path, target.resource)) return undefined;
    const author = source?.policy?.notes?.authors?.[source.list];
    if (author && !this.#authorMayRetrieve(author, target, attribute, pending)) return undefined;
    return getOwn(this.core.typeRegistry.attributesOf(target.resource), attribute);
  }

  /** For the operator: a sentence on each reference in a stored list that exists, but does not count. */
  *lapsesIn(source: PolicySource): Generator<string> {
    const { policy, list, rules } = source;
    for (const [path] of policy?.notes?.owners?.[list] ?? []) {
      const target = this.#find(path);
      if (target && !this.counts(source, path, target.resource))
        yield `${quote(path)} does not count: it belongs to another originator than when the rules were written`;
    }
    const author = policy?.notes?.authors?.[list];
    if (!author) return;
    const unreadable = this.firstUnreadable(author, rules);
    if (!unreadable) return;
    const cause = this.core.authorValidity.lapseOf(author) ?? 'cannot retrieve it now';
    yield `the acec on ${quote(unreadable.resource)} does not count: ${author.from} wrote it, and ${cause}`;
  }

  #authorMayRetrieve(
    author: StoredAuthor,
    target: Target,
    attribute: string,
    pending?: Caller['pendingFetches'],
  ): boolean {
    if (this.#depth === 0) this.#nestedChecks = 0;
    else if (++this.#nestedChecks > MAX_NESTED_CHECKS) return false;
    if (this.core.authorValidity.lapseOf(author) !== undefined) return false;
    this.#depth++;
    try {
      return this.mayRetrieve(callerFor(author, this.core.clock.timeOfDay(), pending), target, attribute);
    } finally {
      this.#depth--;
    }
  }

  #find(path: string): Target | undefined {
    return findStored(path, this.core.tree, this.core.typeRegistry);
  }
}

function* pathsIn({ rules, criteria }: CompiledRuleSet): Generator<string> {
  for (const { originators } of rules)
    for (const { kind, text } of originators) if (kind === 'group') yield text;
  for (const { resource } of criteria) yield resource;
}
