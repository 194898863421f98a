import type { Core } from '../../../cse/core.js';
import { ANNOUNCED } from '../../../protocol/resource-types.js';
import type { Change } from '../../../resources/resource-writer.js';
import type { Marks } from '../../../store/backlog/epoch-ranges.js';
import { UNKNOWN_EPOCH } from '../../../store/backlog/epochs.js';
import { isInstance, type Resource } from '../../../store/resource.js';
import type { Table } from '../../../store/table.js';
import { formatTimestamp } from '../../../protocol/time.js';
import { cseBaseAnncName } from '../announced-paths.js';
import { originOf } from '../reading-names.js';

const KEPT_MARKS = 64;
const KEPT_REFUSALS = 64;

/** What the copy of a holder has been given, whether or not it still holds it. */
export interface Received {
  readonly marks: Marks;
  /** The latest readings that it refused, to say so again if the answer was lost. */
  readonly refused: Marks;
  /** The time of the last reading, or 0. */
  readonly time: number;
  /** The copy's last position when this was saved. */
  readonly through?: number;
}

/** The copies that an IN-CSE holds for its gateways. */
export class HostedCopies {
  readonly #received: Table<number, Received>;

  constructor(private readonly core: Pick<Core, 'store' | 'tree' | 'records'>) {
    this.#received = core.store.table('replica-marks');
  }

  /** A gateway's own copy, by its path below the gateway's `<CSEBaseAnnc>`. That itself for the empty path. */
  find(gateway: string, path: string): Resource | undefined {
    const { tree } = this.core;
    let copy: Resource | undefined = tree.base;
    for (const name of [cseBaseAnncName(gateway), ...(path === '' ? [] : path.split('/'))]) {
      copy = tree.child(copy, name);
      if (!copy || !isOwnCopy(copy, gateway)) return undefined;
    }
    return copy;
  }

  childrenOf(copy: Resource): Resource[] {
    return [...this.core.tree.children(copy)].filter((child) => isOwnCopy(child, copy.creator));
  }

  /** Standard requests leave no marks, so there the last instance stands for them. */
  receivedBy(copy: Resource): Received {
    const stored = this.#received.get(copy.serial);
    if (stored?.through !== undefined && stored.through === copy.tally?.last) return stored;
    const received = stored ?? { marks: [], refused: [], time: 0 };
    const [last] = copy.tally?.count ? this.core.records.instances.newestFirst(copy) : [];
    if (!last) return received;
    const {
      epoch,
      position,
      time = 0,
    } = originOf({ ...last.attributes, rn: last.name, ct: formatTimestamp(last.created) });
    if (position === 0 || (stored && epoch === UNKNOWN_EPOCH)) return received;
    const marks = new Map(received.marks);
    return { ...received, marks: [...marks.set(epoch, Math.max(position, marks.get(epoch) ?? 0))], time };
  }

  /** Inside a write. */
  save({ serial }: Resource, { marks, refused, time }: Received): void {
    this.#received.put(serial, {
      marks: marks.slice(-KEPT_MARKS),
      refused: refused.slice(-KEPT_REFUSALS),
      time,
      through: this.core.records.resources.get(serial)?.tally?.last,
    });
  }

  onChange({ kind, resource }: Change): void {
    const isGone =
      (kind === 'deleted' || kind === 'purged') && resource.type > ANNOUNCED && !isInstance(resource);
    if (isGone) this.#received.remove(resource.serial);
  }
}

/** An instance has no creator, so it is none. */
function isOwnCopy({ type, creator }: Resource, gateway: string): boolean {
  return type > ANNOUNCED && creator === gateway;
}
