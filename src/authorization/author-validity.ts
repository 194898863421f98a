// Whether the originator that set something up, such as a subscription, may still act through it. It may not once it
// is blocked or deregistered, or its credential has changed.
import type { Credentials } from '../authentication/credentials.js';
import { spRelativeId } from '../protocol/identifiers.js';
import { registrationOf } from '../resources/find-registration.js';
import type { ChangeOriginator } from '../resources/resource-type.js';
import { isRegistrarRecord } from '../resources/types/remote-cse.js';
import type { StoredAuthor } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import type { Caller } from './types.js';

export class AuthorValidity {
  constructor(
    private readonly tree: Tree,
    private readonly credentials: Credentials,
  ) {}

  isBlocked(id: string | undefined): boolean {
    return this.credentials.blockList.blocks(id);
  }

  /** What to store of an originator, so that `lapseOf` and its rights can be checked later. */
  record({
    from,
    id,
    admin,
    circumstances,
  }: Pick<ChangeOriginator, 'from' | 'id' | 'admin' | 'circumstances'>): StoredAuthor {
    const author = { from, id, admin, authenticated: false, ...circumstances };
    return { ...author, registration: this.registrationOf(author) };
  }

  /** The same for an absolute ID whose request is not at hand. It is taken to be proved, and its address is unknown. */
  recordId(id: string, admin = false): StoredAuthor {
    const circumstances = { authenticated: true, generation: this.credentials.generationOf(id) };
    return this.record({ from: spRelativeId(id, this.tree.home), id, admin, circumstances });
  }

  /** The ID under which the author is registered here: its own, or that of the CSE which relays for it. */
  registrationOf({ id, relayedBy, admin }: StoredAuthor): string | undefined {
    return admin ? undefined : [id, relayedBy].find((each) => this.#isRegistered(each));
  }

  /** Why nothing works in this author's name now, as the end of a sentence about it. */
  lapseOf({ id, admin, relayedBy, generation, registration }: StoredAuthor): string | undefined {
    if (!admin && (this.isBlocked(id) || this.isBlocked(relayedBy))) return 'is blocked';
    if (generation !== this.credentials.generationOf(id, relayedBy))
      return 'has had its credential changed, or was blocked, since then';
    return registration === undefined || this.#isRegistered(registration)
      ? undefined
      : 'is no longer registered';
  }

  #isRegistered(id: string | undefined): boolean {
    const registration = id === undefined ? undefined : registrationOf(this.tree, id);
    return registration !== undefined && !isRegistrarRecord(registration);
  }
}

/** The author as the sender of a request at this time. A rule with a limit does not count, since nothing spends one. */
export function callerFor(
  author: StoredAuthor,
  time: Caller['time'],
  pendingFetches?: Caller['pendingFetches'],
): Caller {
  const { from, id, admin, authenticated, relayedBy } = author;
  const originator = { from, id, admin, authenticated, relayedBy };
  return { originator, circumstances: author, time, limits: 'none', pendingFetches };
}
