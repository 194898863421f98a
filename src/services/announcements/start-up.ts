// Before the first request: applies `upstream.replicate` to what exists, and gives each announced holder a cursor.
import type { Core } from '../../cse/core.js';
import type { Outbox } from '../../network/outbox/outbox.js';
import { EVERY_INSTANCE } from '../../store/backlog/cursors.js';
import { inSlices } from '../../store/in-slices.js';
import type { Resource } from '../../store/resource.js';
import { isReplicable } from './announce-attributes.js';
import { UPLINK } from './announced-copies.js';
import type { Announcements } from './announcements.js';
import { adoptQueuedAnnouncements } from './queued-announcements.js';

type StartUpCore = Pick<
  Core,
  'store' | 'records' | 'tree' | 'typeRegistry' | 'writer' | 'backlog' | 'logger'
>;

/** It writes nothing unless the settings have changed, or the store is from an import or from version 0.1.0. */
export async function prepareReplication(
  core: StartUpCore,
  { copies, subtrees }: Announcements,
  outbox: Outbox,
): Promise<void> {
  const { tree, typeRegistry, writer, records } = core;
  const cursors = core.backlog.cursorsOf(UPLINK);
  const isCovered = (resource: Resource): boolean =>
    isReplicable(resource.type) && subtrees.covers({ ...resource, parent: tree.parentOf(resource) });
  const [unfollowed, reassigned] = [new Set<string>(), new Set<number>()];
  for (const { key: path } of copies.entries.entries()) {
    const original = copies.originalOf(path);
    if (!original) continue;
    if (typeRegistry.get(original.type).instanceType !== undefined && !cursors.get(original.serial))
      unfollowed.add(path);
    if (original.notes?.replicated && !isCovered(original)) reassigned.add(original.serial);
  }
  for (const resource of subtrees.resources())
    if (typeRegistry.of(resource).announce && isCovered(resource) && !resource.notes?.replicated)
      reassigned.add(resource.serial);

  await inSlices(core, [...unfollowed], (path) => {
    const holder = copies.originalOf(path);
    // Version 0.1.0 has sent all of a copy that it made, but for what is in its outbox.
    const position = copies.entries.get(path)?.sent ? (holder?.tally?.last ?? 0) : 0;
    if (holder)
      cursors.follow(holder, tree.pathOf(holder), {
        position,
        allUpTo: holder.notes?.replicated ? EVERY_INSTANCE : 0,
      });
  });
  await adoptQueuedAnnouncements(core, copies, outbox);
  // A parent's serial is lower than its children's, whose copies go below its own.
  await inSlices(
    core,
    [...reassigned].sort((first, second) => first - second),
    (serial) => {
      const resource = records.resources.get(serial);
      if (resource) writer.update(resource, {}, writer.gateway);
    },
  );
}
