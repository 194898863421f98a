// The one description of the settings: validation, POSTERN_* variables and the docs all come from it.
import * as v from 'valibot';
import type { CseIdentity } from '../protocol/identifiers.js';
import { authorizationEntries } from './authorization.js';
import { deliveryEntries } from './delivery.js';
import * as kind from './setting-types.js';
import {
  about,
  flag,
  listOf,
  matching,
  oneOf,
  withDefault,
  section,
  switchable,
  optionalSetting,
  whole,
} from './setting-types.js';
import { upstreamEntries } from './upstream.js';

const host = withDefault(
  kind.host,
  '127.0.0.1',
  'The address to listen on; 0.0.0.0 or :: faces the network.',
);

const cse = section({
  role: withDefault(oneOf('mn', 'in'), 'mn', 'A gateway (mn), or the IN-CSE above gateways (in).'),
  id: withDefault(
    matching(/^\/[\w.~-]{1,63}$/, 'a CSE-ID such as /mn-1'),
    '/mn-1',
    'The CSE-ID. A data directory belongs to one ID for good.',
  ),
  name: withDefault(kind.resourceName, 'gateway', 'The name of the CSEBase, with which paths start.'),
  spId: withDefault(
    matching(/^\/\/[A-Za-z0-9.-]{1,127}$/, 'a domain after two slashes, such as //example.org'),
    '//example.org',
    'The service provider.',
  ),
});

const admin = section({
  originator: withDefault(kind.entityId, 'CAdmin', 'The ID that passes every access check, once proved.'),
  trustLoopback: withDefault(flag, false, 'Believe any program on this machine that claims to be the admin.'),
});

const coap = switchable({
  host,
  port: withDefault(kind.port, 5683, 'The UDP port; 0 takes a free one.'),
  dtlsPort: optionalSetting(kind.port, 'The port for DTLS with pre-shared keys.', 5684),
});

const mqtt = switchable({
  host,
  port: withDefault(kind.port, 1883, "The embedded broker's port; 0 takes a free one."),
  tlsPort: optionalSetting(kind.port, "The embedded broker's port for TLS.", 8883),
  url: optionalSetting(
    kind.urlWith('mqtt', 'mqtts'),
    'An external broker to use instead.',
    'mqtt://127.0.0.1:1883',
  ),
  protocolVersion: withDefault(oneOf(4, 5), 4, 'What to speak to the external broker: 4 is MQTT 3.1.1.'),
  username: optionalSetting(kind.text, "The gateway's login at the external broker.", 'mn-1'),
  password: optionalSetting(kind.secret, 'The password of that login.', 'change-me'),
  ca: optionalSetting(
    kind.path,
    "The authority that signed the external broker's certificate (PEM).",
    'broker-ca.pem',
  ),
  brokerProvesIdentities: withDefault(
    flag,
    false,
    'Declare that the external broker lets each client publish only under its own ID.',
  ),
});

const http = switchable({
  host,
  port: withDefault(kind.port, 8080, 'The TCP port; 0 takes a free one.'),
  tlsPort: optionalSetting(kind.port, 'The port for HTTPS.', 8443),
});

const tls = section({
  cert: optionalSetting(
    kind.path,
    "The gateway's certificate, then any intermediates (PEM).",
    'tls/gateway.pem',
  ),
  key: optionalSetting(kind.path, 'Its private key (PEM).', 'tls/gateway.key'),
  clientCa: optionalSetting(
    kind.path,
    'The authority whose client certificates prove an ID (PEM).',
    'tls/ca.pem',
  ),
  identities: withDefault(
    v.record(kind.text, kind.entityId, 'a map from names to IDs'),
    {},
    "The ID for a certificate's common name. A name not listed must itself be the ID.",
  ),
});

const registration = section({
  aes: withDefault(
    listOf(kind.idPattern),
    ['C*', 'S*'],
    'The AE-IDs that may register; * is any characters.',
  ),
  cses: withDefault(listOf(kind.idPattern), [], 'The CSE-IDs that may register.'),
});

const location = section({
  originators: about(listOf(kind.idPattern), 'Who is there.'),
  latitude: optionalSetting(kind.degrees(90), 'North of the equator.'),
  longitude: optionalSetting(kind.degrees(180), 'East of Greenwich.'),
  country: optionalSetting(matching(/^[A-Za-z]{2}$/, 'a two-letter country code'), 'As in ISO 3166-1.'),
});

const access = section({
  containersInherit: withDefault(flag, true, "A container without policies of its own uses its parent's."),
  trustAeLocation: withDefault(flag, false, 'Believe the location that an AE reports of itself.'),
  locations: withDefault(
    listOf(location),
    [],
    'Where originators are, for rules with a region: each has originators, and latitude and longitude, or country, or all three.',
  ),
});

const limits = section({
  payloadBytes: withDefault(whole(1024, 2 ** 28), 262144, 'The largest payload.'),
  nesting: withDefault(whole(8, 256), 32, 'How deep lists and maps may nest in a payload.'),
  nameLength: withDefault(whole(1, 255), 128, 'The longest resource name.'),
  treeDepth: withDefault(whole(2), 32, 'How deep resources may nest.'),
  rulesPerPolicy: withDefault(whole(1), 10000, 'Rules in one policy.'),
  results: withDefault(whole(1), 10000, 'Resources in one answer.'),
  pendingWrites: withDefault(whole(1), 512, 'Writes that may wait for the disk at once.'),
  maxLifetime: optionalSetting(
    whole(1),
    'The longest life of a resource, in seconds; without it, only those that ask to will expire.',
    31536000,
  ),
  connections: withDefault(whole(1), 1024, 'Open connections, for each listener.'),
  connectionsPerPeer: withDefault(whole(1), 64, 'Open connections from one address.'),
  transfersPerPeer: withDefault(whole(1), 8, 'Half-done CoAP block transfers from one peer.'),
  requestsPerSecond: withDefault(
    whole(1),
    1000,
    'Requests from one peer, which may save up two seconds of them.',
  ),
  includeLoopback: withDefault(flag, false, 'Apply the limits for one peer to programs on this machine too.'),
});

const log = section({
  level: withDefault(oneOf('debug', 'info', 'warn', 'error', 'silent'), 'warn', 'The least that is logged.'),
  format: withDefault(
    oneOf('auto', 'json', 'text'),
    'auto',
    'auto is text on a terminal and JSON elsewhere.',
  ),
});

export const settingsSchema = section({
  cse: about(v.optional(cse, {}), 'Who this CSE is.'),
  dataDir: withDefault(
    kind.path,
    './data',
    'Where the store, the credentials and the control socket are kept.',
  ),
  admin: about(v.optional(admin, {}), 'The administrator.'),
  coap: about(v.optional(coap, {}), 'CoAP; false turns it off.'),
  mqtt: about(v.optional(mqtt, {}), 'MQTT; false turns it off.'),
  http: about(v.optional(http, {}), 'HTTP, with health, metrics and the console; false turns it off.'),
  tls: about(
    v.optional(tls, {}),
    'Certificates for the TLS ports, which otherwise take only pre-shared keys.',
  ),
  requireAuthentication: withDefault(flag, false, 'Refuse every device that has not proved its ID.'),
  registration: about(v.optional(registration, {}), 'Who may register.'),
  access: about(v.optional(access, {}), 'How policies are applied.'),
  specializations: withDefault(
    listOf(kind.path),
    [],
    'Files, or folders of them, that define flexContainers.',
  ),
  ...upstreamEntries,
  ...authorizationEntries,
  ...deliveryEntries,
  limits: about(v.optional(limits, {}), 'What is over a limit is refused.'),
  log: about(v.optional(log, {}), 'The log, on standard error.'),
});

export type Settings = v.InferOutput<typeof settingsSchema>;
export type SettingsInput = v.InferInput<typeof settingsSchema>;

export function homeOf({ cse: { spId, id, name } }: Settings): CseIdentity {
  return { spId: spId.toLowerCase(), id, name };
}
