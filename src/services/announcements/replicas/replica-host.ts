import type { Core } from '../../../cse/core.js';
import type { BatchContext, BatchHandler } from '../../../network/batching/batch-endpoint.js';
import { readAs } from '../../../network/batching/batch-format.js';
import { ResourceType } from '../../../protocol/resource-types.js';
import type { Change } from '../../../resources/resource-writer.js';
import { cseIdOf } from '../../../resources/types/remote-cse.js';
import { GapLog } from '../../../store/backlog/gap-log.js';
import type { Value } from '../../../util/value.js';
import { BatchKind, gapsSchema } from '../batch-kinds.js';
import { HostedCopies } from './hosted-copies.js';
import { Inventory } from './inventory.js';
import { ReadingReceiver } from './reading-receiver.js';

/** The IN-CSE's end of replication. */
export class ReplicaHost {
  /** By the absolute CSE-ID of the gateway that reported them. */
  readonly gaps: GapLog;
  readonly handlers: Readonly<Record<string, BatchHandler>>;
  readonly #copies: HostedCopies;

  constructor(
    private readonly core: Pick<
      Core,
      'store' | 'tree' | 'records' | 'typeRegistry' | 'writer' | 'enforcer' | 'settings' | 'home'
    >,
  ) {
    this.gaps = new GapLog(core.store, 'reported-gaps');
    this.#copies = new HostedCopies(core);
    const [inventory, receiver] = [
      new Inventory(core, this.#copies),
      new ReadingReceiver(core, this.#copies),
    ];
    this.handlers = {
      [BatchKind.compare]: (...batch) => inventory.compare(...batch),
      [BatchKind.prune]: (...batch) => inventory.prune(...batch),
      [BatchKind.readings]: (...batch) => receiver.takeReadings(...batch),
      [BatchKind.deletions]: (...batch) => receiver.takeDeletions(...batch),
      [BatchKind.gaps]: (...batch) => this.#takeGaps(...batch),
    };
  }

  onChange(change: Change): void {
    this.#copies.onChange(change);
    const { kind, resource } = change;
    if (kind === 'deleted' && resource.type === ResourceType.remoteCse)
      this.gaps.forget(cseIdOf(resource, this.core.home));
  }

  async #takeGaps(content: Value, { gateway }: BatchContext): Promise<{ answer?: Value }> {
    const gaps = readAs(gapsSchema, content, 'the batch of gaps');
    await this.core.store.write(() => gaps.forEach((gap) => this.gaps.put(gateway, gap)));
    return {};
  }
}
