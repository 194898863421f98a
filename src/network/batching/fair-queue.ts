export interface QueueTurn<Item> {
  readonly item: Item;
  readonly tenant: string;
}

/** Tenants take turns, and so do the items of each tenant. */
class Rotation<Item> {
  readonly #tenants = new Map<string, Set<Item>>();

  get isEmpty(): boolean {
    return this.#tenants.size === 0;
  }

  has({ item, tenant }: QueueTurn<Item>): boolean {
    return this.#tenants.get(tenant)?.has(item) ?? false;
  }

  add({ item, tenant }: QueueTurn<Item>): void {
    this.#tenants.set(tenant, (this.#tenants.get(tenant) ?? new Set<Item>()).add(item));
  }

  delete({ item, tenant }: QueueTurn<Item>): void {
    const items = this.#tenants.get(tenant);
    if (items?.delete(item) && items.size === 0) this.#tenants.delete(tenant);
  }

  take(): QueueTurn<Item> | undefined {
    for (const [tenant, items] of this.#tenants) {
      for (const item of items) {
        this.#tenants.delete(tenant);
        if (items.delete(item) && items.size > 0) this.#tenants.set(tenant, items);
        return { item, tenant };
      }
    }
    return undefined;
  }
}

/**
 * Decides whose turn it is. Urgent items go first. Items that were idle get every second turn, so a rare alarm
 * does not wait for a round of backlogs, and a flood of small items cannot stop those either.
 */
export class FairQueue<Item> {
  readonly #rotations = {
    urgent: new Rotation<Item>(),
    idle: new Rotation<Item>(),
    busy: new Rotation<Item>(),
  };
  #turns = 0;

  get hasUrgent(): boolean {
    return !this.#rotations.urgent.isEmpty;
  }

  /** An item that waits already keeps its place, unless it becomes urgent. */
  add(turn: QueueTurn<Item>, state: 'urgent' | 'idle' | 'busy'): void {
    const { urgent, idle, busy } = this.#rotations;
    if (state === 'urgent') for (const rotation of [idle, busy]) rotation.delete(turn);
    if (!urgent.has(turn) && !idle.has(turn) && !busy.has(turn)) this.#rotations[state].add(turn);
  }

  /** Takes out the item whose turn it is. */
  next(): QueueTurn<Item> | undefined {
    const { urgent, idle, busy } = this.#rotations;
    const [first, second] = this.#turns++ % 2 === 0 ? [idle, busy] : [busy, idle];
    return urgent.take() ?? first.take() ?? second.take();
  }
}
