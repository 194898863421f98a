// How far each gateway of an IN-CSE has come.
import { cseIdentityOf } from '../../authorization/rule-translation.js';
import type { Core } from '../../cse/core.js';
import { readAddress } from '../../protocol/address.js';
import { type CseIdentity, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { cseIdOf, isRegistrarRecord } from '../../resources/types/remote-cse.js';
import { asString } from '../../util/value.js';
import type { Distributor } from './distributor.js';
import type { PublishedVersion, RolloutResult } from './schemas.js';
import type { RolloutReport } from './wire.js';

export interface GatewayProgress {
  /** Absolute. */
  readonly id: string;
  readonly home: CseIdentity;
  readonly held: RolloutReport['policy'];
  readonly result: RolloutResult;
}

/** Every registered gateway, in the order of their IDs. */
export function progressOf(
  { tree, home }: Pick<Core, 'tree' | 'home'>,
  distributor: Pick<Distributor, 'lastReportOf' | 'versions' | 'blocks'>,
): GatewayProgress[] {
  const { versions, blocks } = distributor;
  const registrations = [...tree.children(tree.base, ResourceType.remoteCse)];
  const { compare } = new Intl.Collator('en', { numeric: true });
  return registrations
    .filter((registration) => !isRegistrarRecord(registration))
    .map((registration): GatewayProgress => {
      const id = cseIdOf(registration, home);
      const name = readAddress(asString(registration.attributes.cb) ?? '', cseIdentityOf(id))?.segments[0];
      const { report, time } = distributor.lastReportOf(id) ?? {};
      const [held, wanted] = [report?.policy, versions.assignedTo(id)];
      const state = stateOf(held, wanted);
      const hasBlocks = blocks.file === undefined || blocks.file.digest === report?.blocks;
      const result: RolloutResult = {
        id: spRelativeId(id, home),
        version: held?.version,
        wanted: wanted?.version,
        state,
        error: state === 'failed' ? held?.error : undefined,
        warnings: state === 'applied' ? held?.warnings : undefined,
        blocks: held && (hasBlocks ? 'current' : 'pending'),
        reported: time === undefined ? undefined : new Date(time).toISOString(),
      };
      return { id, home: cseIdentityOf(id, name), held, result };
    })
    .sort((first, second) => compare(ownId(first.home), ownId(second.home)));
}

function stateOf(
  held: RolloutReport['policy'],
  wanted: PublishedVersion | undefined,
): RolloutResult['state'] {
  if (!held) return 'off';
  if (held.error !== undefined && held.failed === wanted?.version) return 'failed';
  if (!wanted) return 'none';
  if (held.version === wanted.version && held.digest === wanted.digest) return 'applied';
  return held.version >= wanted.version ? 'refused' : 'pending';
}
