import type { Saveable, SavedRecord, SavedState } from './saved-state.js';
import type { Sessions } from './sessions.js';
import { packetOf } from './stored-message.js';

/** Gives the function that makes sessions and their messages from what was saved. A session comes before its messages. */
export function sessionRestorer(
  sessions: Sessions,
  saved: SavedState,
): (record: Exclude<SavedRecord, { kind: 'retained' }>) => Saveable | undefined {
  // It counts down, so that no restored message has the number that aedes gives a new one.
  let brokerCounter = 0;
  return (record) => {
    if (record.kind === 'session') {
      const peer = saved.peerOf(record.owner);
      return peer && sessions.restore(record.id, peer, record.subscriptions);
    }
    const session = sessions.get(record.session);
    if (!session) return undefined;
    if (record.kind === 'received') return sessions.addReceived(session, record.messageId);
    const { messageId } = record;
    if (record.kind === 'released') return sessions.addQueued(session, { cmd: 'pubrel', messageId });
    return sessions.addQueued(session, {
      ...packetOf(record, --brokerCounter),
      messageId,
      dup: messageId !== undefined,
    });
  };
}
