// Adding devices changes only credentials.json, so the command line also does it when no gateway runs.
import * as v from 'valibot';
import type { CredentialEntry } from '../../authentication/credential-file.js';
import { type Credentials, generateSecret } from '../../authentication/credentials.js';
import { homeOf, type Settings } from '../../config/schema.js';
import { OperatorError, UsageError } from '../../protocol/errors.js';
import { absoluteId, ownId } from '../../protocol/identifiers.js';
import { type Fields, quote } from '../../util/value.js';
import { readInput } from '../input.js';
import type { AddedDevice, ImportedDevices } from './schemas.js';

export const MAX_IMPORTED_DEVICES = 100_000;
const MAX_NAME = 128;
const LISTED_FAULTS = 5;
/** 64 is the longest key that every TLS library must take (RFC 4279 clause 5.3). */
const SECRET = /^[\x20-\x7e]{16,64}$/;
const AE_ID = /^[CS][\w.~-]+$/;

const rowSchema = v.object({
  id: v.string(),
  name: v.optional(v.string()),
  secret: v.optional(v.string()),
  /** Where the row is in its file, for messages. */
  place: v.optional(v.string()),
});
export type DeviceRow = v.InferOutput<typeof rowSchema>;
const length = v.optional(v.number());

export async function addDevice(
  credentials: Credentials,
  settings: Settings,
  input: Fields,
): Promise<AddedDevice> {
  const row = readInput(v.object({ ...rowSchema.entries, length }), input);
  if (credentials.has(absoluteId(row.id, homeOf(settings)) ?? ''))
    throw new OperatorError(
      `${row.id} is already there; \`postern credential rotate\` gives it a new secret`,
    );
  const { added } = await importDevices(credentials, settings, { devices: [row], length: row.length });
  if (!added[0]) throw new OperatorError(`${row.id} was added by someone else just now`);
  return added[0];
}

/** All or nothing. A device that is already there keeps its secret, so that a file can be imported again. */
export async function importDevices(
  credentials: Credentials,
  settings: Settings,
  input: Fields,
): Promise<ImportedDevices> {
  const devices = v.pipe(v.array(rowSchema), v.maxLength(MAX_IMPORTED_DEVICES));
  const given = readInput(v.object({ devices, length }), input);
  const home = homeOf(settings);
  const added: AddedDevice[] = [];
  await credentials.putAll((known) => {
    const issued = new Date().toISOString();
    const places = new Map<string, string | undefined>();
    const entries: CredentialEntry[] = [];
    const faults: string[] = [];
    for (const row of given.devices) {
      const { id, place } = row;
      const absolute = absoluteId(id, home) ?? '';
      const old = known.get(absolute);
      const fault =
        faultIn(row, absolute, settings) ??
        (places.has(absolute) ? `${id} is also in ${places.get(absolute) ?? 'another row'}` : undefined) ??
        (old && row.secret !== undefined && row.secret !== old.secret
          ? `${id} is already there with another secret; remove its credential first`
          : undefined);
      places.set(absolute, place);
      const name = row.name || old?.name;
      if (fault !== undefined) faults.push(place === undefined ? fault : `${place}: ${fault}`);
      else if (old) entries.push({ ...old, name });
      else {
        const secret = row.secret ?? generateSecret(given.length);
        entries.push({ identity: id, secret, issued, name });
        added.push({ id, identity: id, name, secret: row.secret === undefined ? secret : undefined });
      }
    }
    if (faults.length > 0) throw new UsageError(summaryOf(faults, given.devices.length));
    return entries;
  });
  return { added, existing: given.devices.length - added.length };
}

/** No message quotes a secret. */
function faultIn(
  { id, name = '', secret }: DeviceRow,
  absolute: string,
  settings: Settings,
): string | undefined {
  const home = homeOf(settings);
  if (id === '') return 'the ID is missing';
  if (absolute === '' || !(AE_ID.test(id) || id.startsWith('/'))) {
    const example = /^[\w.~-]{2,40}$/.test(id) ? `C${id}` : 'Cpump';
    return `${quote(id)} is not a device's ID, which starts with C or S and has no spaces, such as ${example}`;
  }
  if (absolute === ownId(home)) return `${id} is the gateway's own ID`;
  if (absolute === absoluteId(settings.admin.originator, home))
    return `${id} is the admin, and no device; use \`postern credential add\``;
  if (name.length > MAX_NAME) return `the name of ${id} is over ${MAX_NAME} characters`;
  if (secret === undefined) return undefined;
  if (/^\d([.,]\d+)?E\+\d+$/i.test(secret))
    return `a spreadsheet has rounded the secret of ${id} as a number; format that column as text`;
  return SECRET.test(secret) ? undefined : `the secret of ${id} must be 16 to 64 ASCII characters`;
}

function summaryOf(faults: readonly string[], rows: number): string {
  const listed = faults.slice(0, LISTED_FAULTS);
  if (faults.length > listed.length) listed.push(`and ${faults.length - listed.length} more`);
  return `${listed.join('; ')}${rows > 1 ? '. Nothing was imported' : ''}`;
}
