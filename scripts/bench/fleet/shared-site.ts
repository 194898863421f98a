// The resources of the simulated gateways. All have the same, so one store serves them all.
import { createLogger } from '../../../src/admin/logger.js';
import { parseSettings } from '../../../src/config/parse.js';
import { homeOf, type SettingsInput } from '../../../src/config/schema.js';
import type { Core } from '../../../src/cse/core.js';
import { openOffline } from '../../../src/gateway.js';
import { absoluteId, ownId } from '../../../src/protocol/identifiers.js';
import { ResourceType } from '../../../src/protocol/resource-types.js';
import { announcedPathOf } from '../../../src/services/announcements/announced-paths.js';
import type { Resource } from '../../../src/store/resource.js';
import { Store } from '../../../src/store/store.js';
import type { Fields } from '../../../src/util/value.js';
import { scratchDirectory } from '../child.js';
import { AE } from '../site.js';

/** A resource, and the path of its copy. */
export interface Original {
  readonly resource: Resource;
  readonly path: string;
}

export interface SharedSite {
  readonly core: Core;
  readonly ae: Original;
  readonly containers: readonly Original[];
  /** A stored reading, on which the others are modelled. */
  readonly reading: Resource;
}

/** One AE with its containers, all replicated. */
export async function openSharedSite(
  upstream: NonNullable<SettingsInput['upstream']>,
  containerCount: number,
): Promise<SharedSite> {
  const settings = parseSettings({
    dataDir: scratchDirectory(),
    upstream: { ...upstream, replicate: ['gateway/*'] },
    log: { level: 'error' },
  });
  const store = await Store.open(settings.dataDir, ownId(homeOf(settings)));
  const core = await openOffline(store, settings, createLogger(settings.log));
  const { writer, tree, records, typeRegistry } = core;
  const from = 'Cplant';
  const author = { from, id: absoluteId(from, tree.home), admin: false, mayRetrieve: () => true };
  const create = (parent: Resource, type: number, given: Fields): Original => {
    const current = records.resources.get(parent.serial) ?? parent;
    const resource = writer.create(current, { definition: typeRegistry.get(type), given }, author);
    return { resource, path: announcedPathOf(resource) ?? '' };
  };
  return store.write(() => {
    const ae = create(tree.base, ResourceType.ae, { rn: 'plant', ...AE });
    const containers = Array.from({ length: containerCount }, (_, index) =>
      create(ae.resource, ResourceType.container, { rn: `sensor${index}`, mni: 100 }),
    );
    const [first] = containers;
    if (!first) throw new Error('a gateway needs at least one container');
    const reading = create(first.resource, ResourceType.contentInstance, { con: '21.50' }).resource;
    return { core, ae, containers, reading };
  });
}
