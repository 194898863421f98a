// A stored result is shown only while its originator could still read what it holds.
import { callerFor } from '../../authorization/author-validity.js';
import type { Caller, Permit } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import { readAddress } from '../../protocol/address.js';
import type { RequestPrimitive } from '../../protocol/primitive.js';
import { findTarget, type Target } from '../../resources/resolve-target.js';
import type { StoredAuthor } from '../../store/resource.js';
import { asString, isFields } from '../../util/value.js';

export interface RecordedRight {
  /** The target, by ID. */
  readonly address: string;
  readonly operation: 'retrieve' | 'discover';
  /** Undefined for all attributes. */
  readonly visible?: readonly string[];
}

export class ResultAccess {
  constructor(
    private readonly core: Pick<Core, 'tree' | 'typeRegistry' | 'authorizer' | 'authorValidity' | 'clock'>,
  ) {}

  /** Undefined if the author has no lasting right to lose, as when a token or a limit permitted the request. */
  record(author: StoredAuthor, { to, fc }: RequestPrimitive): RecordedRight | undefined {
    const target = this.#find(asString(to)?.split('#')[0] ?? '');
    if (!target) return undefined;
    const operation = isFields(fc) && fc.fu === 1 ? 'discover' : 'retrieve';
    const permit = this.#decide(this.callerOf(author), target, operation);
    const { resource, alias, virtual = [] } = target;
    const path = alias
      ? [this.core.tree.parentOf(resource)?.id, alias]
      : [resource.id, ...virtual.slice(0, 1)];
    return permit && { address: path.join('/'), operation, visible: permit.visible && [...permit.visible] };
  }

  callerOf(author: StoredAuthor): Caller {
    return callerFor(author, this.core.clock.timeOfDay());
  }

  mayRead(reader: Caller, { author, right }: { author: StoredAuthor; right?: RecordedRight }): boolean {
    if (reader.originator.admin) return true;
    if (reader.originator.id !== author.id || this.core.authorValidity.lapseOf(author) !== undefined)
      return false;
    const target = right && this.#find(right.address);
    if (!target) return true;
    const permit = this.#decide(reader, target, right.operation);
    const visible = permit?.visible;
    return visible ? right.visible?.every((name) => visible.has(name)) === true : permit !== undefined;
  }

  #find(text: string): Target | undefined {
    const { tree, typeRegistry } = this.core;
    const address = readAddress(text, tree.home);
    return address && findTarget(address, tree, typeRegistry);
  }

  #decide(
    caller: Caller,
    { resource, alias, virtual }: Target,
    operation: RecordedRight['operation'],
  ): Permit | undefined {
    const concerns = virtual?.[0] === 'fopt' ? 'members' : undefined;
    return this.core.authorizer.decide(
      { ...caller, limits: 'none' },
      { operation, resource, alias, concerns },
    );
  }
}
