// The control commands that change the block list. The command line runs them itself when no gateway does.
import {
  type BlockedItem,
  type BlockList,
  canonicalSerial,
  FLEET,
  OPERATOR,
} from '../authentication/block-list.js';
import { homeOf, type Settings } from '../config/schema.js';
import { OperatorError, UsageError } from '../protocol/errors.js';
import { absoluteId, cseOf, MAX_ID_LENGTH, ownId } from '../protocol/identifiers.js';
import { asString, type Fields, quote } from '../util/value.js';

const COMMANDS = {
  'device.block': { read: readBlockableId, adds: true },
  'device.unblock': { read: readDevice, adds: false },
  'token.revoke': { read: readToken, adds: true },
  'token.reinstate': { read: readToken, adds: false },
  'certificate.revoke': { read: readCertificate, adds: true },
  'certificate.reinstate': { read: readSerial, adds: false },
};

export type BlockCommandName = keyof typeof COMMANDS;

export async function runBlockCommand(
  name: BlockCommandName,
  input: Fields,
  blockList: BlockList,
  settings: Settings,
): Promise<BlockedItem> {
  const { read, adds } = COMMANDS[name];
  const block = read(input, settings);
  const isSame = ({ kind, value }: BlockedItem): boolean => kind === block.kind && value === block.value;
  const change = (own: BlockedItem[]): BlockedItem[] => {
    if (adds) return [...own, block];
    if (own.some(isSame)) return own.filter((each) => !isSame(each));
    if (blockList.entries.some(isSame)) return own;
    throw new OperatorError(`${block.value} is not ${block.kind === 'id' ? 'blocked' : 'revoked'}`);
  };
  const options = { keepSubscriptions: input.keepSubscriptions === true };
  await blockList.update(OPERATOR, change, options);
  // Once the gateway no longer follows its IN-CSE, nobody else could lift what came from there.
  if (!adds && !settings.upstream?.acceptPolicies && blockList.entries.some(isSame))
    await blockList.update(FLEET, (own) => own.filter((each) => !isSame(each)), options);
  const other = adds ? undefined : blockList.entries.find(isSame);
  if (other)
    throw new OperatorError(`${block.value} is still on the list from ${other.source}; lift it there`);
  return block;
}

function readId(text: string, settings: Settings): string {
  const id = text.length > 1 ? absoluteId(text, homeOf(settings)) : undefined;
  if (id === undefined) throw new UsageError(`${quote(text)} is not an ID such as Cpump, Sapp or /mn-2`);
  return id;
}

function readDevice({ id }: Fields, settings: Settings): BlockedItem {
  return { kind: 'id', value: readId(asString(id) ?? '', settings) };
}

function readBlockableId(input: Fields, settings: Settings): BlockedItem {
  const block = readDevice(input, settings);
  const reason = whyNotBlockable(block.value, settings);
  if (reason !== undefined) throw new UsageError(`${block.value} ${reason}`);
  return block;
}

/** `id` is absolute. */
export function whyNotBlockable(id: string, settings: Settings): string | undefined {
  const home = homeOf(settings);
  const admin = absoluteId(settings.admin.originator, home);
  if (id === ownId(home)) return "is the gateway's own ID";
  if (id === admin) return 'is the admin: rotate its credential, or change admin.originator';
  if (id === absoluteId(settings.upstream?.id ?? '', home))
    return 'is the upstream: take it out of the settings';
  return admin !== undefined && id === cseOf(admin)
    ? "is the admin's CSE: change admin.originator"
    : undefined;
}

function readToken({ id }: Fields): BlockedItem {
  const value = asString(id);
  if (!value || value.length > MAX_ID_LENGTH) throw new UsageError(`${quote(id)} is not a Token-ID`);
  return { kind: 'token', value };
}

function readSerial({ serial }: Fields): BlockedItem {
  const value = canonicalSerial(asString(serial) ?? '');
  if (value === undefined) throw new UsageError(`${quote(serial)} is not a serial number in hexadecimal`);
  return { kind: 'certificate', value };
}

/** `holder` is the certificate's common name, or the ID itself. */
function readCertificate(input: Fields, settings: Settings): BlockedItem {
  const name = asString(input.holder) ?? '';
  const mapped = new Map(Object.entries(settings.tls.identities)).get(name);
  return { ...readSerial(input), holder: readId(mapped ?? name, settings) };
}
