import type { Core } from '../../cse/core.js';
import { RequestError } from '../../protocol/errors.js';
import { absoluteId, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { asStrings } from '../../util/value.js';
import type { Draft } from '../../resources/resource-type.js';
import type { Change } from '../../resources/resource-writer.js';
import { registeredCse } from '../../resources/find-registration.js';
import type { Resource } from '../../store/resource.js';
import { CachedTable } from '../../store/cached-table.js';
import { cseIdOf, isRegistrarRecord } from '../../resources/types/remote-cse.js';

const CACHED_DESCENDANTS = 1024;

/** The CSEs that are registered here, and those that they say lie behind them (`dcse`). IDs are absolute. */
export class Registrees {
  /** From a descendant's ID to the resource ID of the `<remoteCSE>` that lists it. */
  readonly #descendants: CachedTable<string, string>;
  /** False until a CSE registers here. Most gateways have none, and each MQTT message would look for one. */
  #mayHaveAny: boolean | undefined;

  constructor(
    private readonly core: Pick<Core, 'admittedCses' | 'home' | 'store' | 'tree'>,
    private readonly upstream: string | undefined,
  ) {
    this.#descendants = new CachedTable(core.store, 'descendants', CACHED_DESCENDANTS);
  }

  get(id: string): Resource | undefined {
    if (this.#hasNone()) return undefined;
    const registration = registeredCse(this.core.tree, id);
    return registration && !isRegistrarRecord(registration) ? registration : undefined;
  }

  /** The registree that lists this descendant. */
  above(id: string): Resource | undefined {
    const listedBy = this.#hasNone() ? undefined : this.#descendants.get(id);
    return listedBy === undefined || this.#isReserved(id) ? undefined : this.core.tree.byId(listedBy);
  }

  /** Every CSE below this one. */
  all(): string[] {
    const { tree, home } = this.core;
    const direct = [...tree.children(tree.base, ResourceType.remoteCse)].filter(
      (each) => !isRegistrarRecord(each),
    );
    return direct.flatMap((each) => [cseIdOf(each, home), ...this.#listedIn(each)]);
  }

  /** Refuses a `dcse` entry that belongs elsewhere, since requests for that CSE would be routed to the claimant. */
  checkClaims({ attributes, current }: Draft): void {
    for (const id of this.#listedIn({ attributes })) {
      const other = this.above(id);
      if (this.#isReserved(id) || (other && other.id !== current?.id)) {
        const cause = `dcse names ${spRelativeId(id, this.core.home)}, which has another place in the network`;
        throw new RequestError(Status.noPrivilege, cause);
      }
    }
  }

  #hasNone(): boolean {
    const { tree } = this.core;
    // An expired one counts, since it comes back if the clock returns from a leap.
    this.#mayHaveAny ??= [...tree.childrenWithGaps(tree.base, ResourceType.remoteCse)].some(
      (each) => !each || !isRegistrarRecord(each),
    );
    return !this.#mayHaveAny;
  }

  /** One that may register here keeps its ID even while it is away. */
  #isReserved(id: string): boolean {
    const { home } = this.core;
    return (
      id === ownId(home) || id === this.upstream || this.core.admittedCses.reserves(id) || !!this.get(id)
    );
  }

  #listedIn({ attributes }: Pick<Resource, 'attributes'>): string[] {
    return asStrings(attributes.dcse).flatMap((id) => absoluteId(id, this.core.home) ?? []);
  }

  onChange(change: Change): void {
    const { resource } = change;
    if (resource.type !== ResourceType.remoteCse) return;
    if (!isRegistrarRecord(resource)) this.#mayHaveAny = true;
    for (const id of this.#listedIn(change.kind === 'updated' ? change.before : resource))
      if (this.#descendants.get(id) === resource.id) this.#descendants.remove(id);
    if (change.kind === 'created' || change.kind === 'updated')
      for (const id of this.#listedIn(resource)) this.#descendants.put(id, resource.id);
  }
}
