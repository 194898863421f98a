// Version 0.1.0 queued a request in the outbox for each announced instance. This turns those into backlog.
import type { Core } from '../../cse/core.js';
import type { OutboxMessage, QueueKey } from '../../network/outbox/message.js';
import type { Outbox } from '../../network/outbox/outbox.js';
import { Operation } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { NEVER, parseTimestamp } from '../../protocol/time.js';
import { sizeOfContent } from '../../resources/types/content-instance.js';
import { UNKNOWN_EPOCH } from '../../store/backlog/epochs.js';
import { parseInstanceId } from '../../store/instances.js';
import type { Resource } from '../../store/resource.js';
import { asNumber, asString, type Fields, isFields } from '../../util/value.js';
import { type AnnouncedCopies, UPLINK } from './announced-copies.js';

const QUEUE: QueueKey = { kind: 'announcement', target: 'upstream' };
const MESSAGES_PER_WRITE = 2000;

/** Each write moves some messages, so a start that is cut short goes on where it was. */
export async function adoptQueuedAnnouncements(
  core: Pick<Core, 'store' | 'records' | 'tree' | 'backlog' | 'logger'>,
  copies: AnnouncedCopies,
  outbox: Outbox,
): Promise<void> {
  const { store, records, tree } = core;
  const cursors = core.backlog.cursorsOf(UPLINK);
  if (outbox.isWaiting(QUEUE)) core.logger.info({}, 'moving the queued announcements to the backlog');
  const deleted = new Set<unknown>();
  for (const { request } of outbox.messagesFor(QUEUE))
    if (request.op === Operation.delete) deleted.add(request.to);

  const adopt = ({ request, note = {} }: OutboxMessage): void => {
    const path = asString(note.path) ?? '';
    const content =
      isFields(request.pc) && isFields(request.pc['m2m:cinA']) ? request.pc['m2m:cinA'] : undefined;
    const id = asString(content?.rn ?? request.to) ?? '';
    const [holder, position] = [copies.originalOf(path), parseInstanceId(id)?.position];
    const cursor = holder && cursors.get(holder.serial);
    if (!holder || !cursor || position === undefined) return;
    if (!content) return void copies.deletedReadings.append([path, UNKNOWN_EPOCH, position]);
    if (deleted.has(id)) return;
    if (cursor.position >= position) cursors.follow(holder, tree.pathOf(holder), { position: position - 1 });
    if (!records.instances.at(holder, position))
      cursors.adopt(instanceOf(holder, position, asNumber(note.time) ?? 0, content));
  };
  while (
    outbox.isWaiting(QUEUE) &&
    (await store.write(() => outbox.takeOut(QUEUE, MESSAGES_PER_WRITE, adopt))) > 0
  );

  // The old form of an entry shows that its cursor has not been counted since.
  const earlier = [...copies.entries.entries()].filter(({ value }) => value.sent !== undefined);
  if (earlier.length === 0) return;
  const refills = store.table<string, number>('announced-refills');
  await store.write(() => {
    for (const { key: path, value } of earlier) {
      const holder = copies.originalOf(path);
      const cursor = holder && cursors.get(holder.serial);
      if (holder && cursor) {
        const position = refills.get(path) === undefined ? cursor.position : 0;
        const last = records.instances.at(holder, position);
        const delivered = last?.attributes.at !== undefined && last.expires >= NEVER ? position : 0;
        cursors.follow(holder, tree.pathOf(holder), { position, delivered, sent: position });
      }
      refills.remove(path);
      copies.entries.put(path, { id: value.id, obsolete: value.obsolete });
    }
  });
}

function instanceOf(holder: Resource, position: number, created: number, content: Fields): Resource {
  const { rn: _name, lnk: _link, et, ...attributes } = content;
  const expires = parseTimestamp(asString(et) ?? '') ?? NEVER;
  // That version sent the end of the holder's mia as the reading's own.
  const isByAge = expires >= created + ((asNumber(holder.attributes.mia) ?? Infinity) - 1) * 1000;
  const id = `${holder.id}.${position}`;
  return {
    ...holder,
    serial: 0,
    position,
    parent: holder.serial,
    id,
    name: id,
    type: ResourceType.contentInstance,
    created,
    expires: isByAge ? NEVER : expires,
    attributes: {
      ...attributes,
      cs: sizeOfContent(attributes.con ?? ''),
      at: holder.attributes.at,
      aa: Object.keys(attributes),
    },
  };
}
