// The settings of the PostgreSQL sink.
import { readAddress } from '../protocol/address.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import type * as v from 'valibot';
import { SettingError } from './setting-error.js';
import * as kind from './setting-types.js';
import {
  about,
  flag,
  listOf,
  matching,
  optionalSetting,
  section,
  whole,
  withDefault,
} from './setting-types.js';

/** It has no login or query, since a URL is printed and logged. */
const url = kind.textThat(
  (text) => /^postgres(ql)?:\/\/[^/?#@%\s]+\/[^/?#@%\s]+$/.test(text) && URL.canParse(text),
  'a URL such as postgres://host:5432/database, with no login or query in it',
);

const postgresql = section({
  url: about(url, 'The server and the database.', 'postgres://db.example.org:5432/postern'),
  user: withDefault(kind.text, 'postern', 'The role to log in as.'),
  password: optionalSetting(kind.secret, "That role's password.", 'change-me'),
  tls: optionalSetting(
    flag,
    "Use TLS, and verify the server's certificate. Without it, on unless the server is on this machine and ca is not set.",
    true,
  ),
  ca: optionalSetting(
    kind.path,
    "The certificate authority that signed the server's certificate (PEM).",
    'database-ca.pem',
  ),
  table: withDefault(
    matching(
      /^([a-z_][a-z\d_]{0,62}\.)?[a-z_][a-z\d_]{0,62}$/,
      'a name such as readings or plant.readings, of lower-case letters, digits and _',
    ),
    'readings',
    'The table. It is created if it is missing.',
  ),
  containers: optionalSetting(
    listOf(kind.subtree),
    'The containers whose readings are written. An address that ends in /* covers all below it. Without it, all.',
    ['gateway/plant/*'],
  ),
  keepSeconds: optionalSetting(
    whole(1),
    "At an IN-CSE: how long the copy of a gateway's container shows a reading. The table keeps it.",
    86400,
  ),
  keepReadings: optionalSetting(whole(1), 'At an IN-CSE: the most readings that each such copy shows.', 1000),
});

export type PostgresqlSettings = v.InferOutput<typeof postgresql>;

export const postgresqlEntries = {
  postgresql: optionalSetting(postgresql, 'A PostgreSQL database to which every reading is written.'),
};

export function checkPostgresql(settings: PostgresqlSettings, home: CseIdentity, role: string): void {
  if (settings.ca !== undefined && settings.tls === false)
    throw new SettingError(['postgresql', 'ca'], 'is for TLS, but postgresql.tls is false');
  for (const key of ['keepSeconds', 'keepReadings'] as const)
    if (settings[key] !== undefined && role !== 'in')
      throw new SettingError(['postgresql', key], 'is for an IN-CSE: on a gateway, set mia or mni');
  for (const [index, address] of (settings.containers ?? []).entries())
    if (!readAddress(address, home)?.local)
      throw new SettingError(['postgresql', 'containers', index], 'must be an address on this CSE');
}
