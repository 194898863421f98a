import { RequestError } from '../../protocol/errors.js';
import { Status } from '../../protocol/status.js';

const MAX_GROUPS = 1000;

/** One request on its way through a group and the groups within it, and how much it may still do. */
export class GroupRequest {
  /** The groups that have not answered yet. */
  openGroups = 0;
  /** The estimated size of the content gathered so far. */
  bytes = 0;
  /** Whether content has been left out for want of room. */
  partial = false;
  readonly #reached = new Set<string>();
  readonly #end: number;
  #groups = 0;
  #members = 0;

  constructor(
    readonly id: string,
    readonly originator: string,
    private readonly maxMembers: number,
    timeoutMs: number,
  ) {
    this.#end = performance.now() + timeoutMs;
  }

  get isOverdue(): boolean {
    return performance.now() > this.#end;
  }

  /** Throws if this group would exceed the limits, before any of its members is asked. */
  reserveMembers(members: number): void {
    // A group within another was counted there as a member, and now stands for its own.
    const total = this.#members + members - (this.#groups > 0 ? 1 : 0);
    if (total > this.maxMembers || this.#groups === MAX_GROUPS) {
      const cause = `one request may reach at most ${this.maxMembers} members in ${MAX_GROUPS} groups`;
      throw new RequestError(Status.tooManyMembers, cause);
    }
    this.#members = total;
    this.#groups++;
  }

  /** False if this address has been reached before. */
  markVisited(address: string): boolean {
    return this.#reached.size < this.#reached.add(address).size;
  }
}
