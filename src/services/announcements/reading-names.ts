// How the copy of a reading is named, and how it is known again.
import { formatTimestamp, parseTimestamp } from '../../protocol/time.js';
import { UNKNOWN_EPOCH } from '../../store/backlog/epochs.js';
import { asString, asStrings, type Fields } from '../../util/value.js';

const TIME_LABEL = 'postern:ct:';
const EPOCH_LABEL = 'postern:epoch:';

/** The original's ID, and a second name for when a restore has made the gateway use that ID again. */
export function namesOfReading(
  holderId: string,
  epoch: number,
  position: number,
): [own: string, second: string] {
  return [`${holderId}.${position}`, `${holderId}.${position}-${epoch}`];
}

/** For a CSE that sets `ct` itself and keeps no marks. */
export function labelsOfReading(epoch: number, time: number): string[] {
  return [TIME_LABEL + formatTimestamp(time), EPOCH_LABEL + String(epoch)];
}

/** What the name and labels of a copy say of its original. The position is 0 for a name that is not ours. */
export function originOf({ rn, ct, lbl }: Fields): {
  epoch: number;
  position: number;
  time: number | undefined;
} {
  // The last, since the original's own labels come first.
  const labelled = (prefix: string): string | undefined =>
    asStrings(lbl)
      .findLast((label) => label.startsWith(prefix))
      ?.slice(prefix.length);
  const epoch = Number(labelled(EPOCH_LABEL));
  return {
    epoch: Number.isSafeInteger(epoch) && epoch > 0 ? epoch : UNKNOWN_EPOCH,
    position: Number(/\.(\d{1,14})(-\d+)?$/.exec(asString(rn) ?? '')?.[1] ?? 0),
    time: parseTimestamp(labelled(TIME_LABEL) ?? asString(ct) ?? ''),
  };
}

/** Whether a copy under a reading's name is of that very reading. */
export function isCopyOf(copy: Fields, reading: { epoch: number; time: number; content: Fields }): boolean {
  const { epoch, time } = originOf(copy);
  if (reading.epoch !== UNKNOWN_EPOCH && epoch === reading.epoch) return true;
  if (reading.epoch !== UNKNOWN_EPOCH && time !== reading.time) return false;
  // A reading from an import or an earlier version has no epoch, and a clone may have taken one at the same time.
  const [there, here] = [copy.con, reading.content.con].map((con) =>
    JSON.stringify(con instanceof Uint8Array ? Buffer.from(con).toString('base64') : con),
  );
  return there === here;
}
