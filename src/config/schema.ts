// The one description of the settings: validation, POSTERN_* variables and the docs all come from it.
import * as v from 'valibot';
import type { CseIdentity } from '../protocol/identifiers.js';
import { authorizationEntries } from './authorization.js';
import { compatibilityEntries } from './compatibility.js';
import { deliveryEntries } from './delivery.js';
import { postgresqlEntries } from './postgresql.js';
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
import { storageEntries } from './storage.js';
import { upstreamEntries } from './upstream.js';

const host = withDefault(
  kind.host,
  '127.0.0.1',
  'The address to listen on. Use 0.0.0.0 or :: to accept other machines.',
);

const cse = section({
  role: withDefault(
    oneOf('mn', 'in'),
    'mn',
    'mn for a gateway, or in for the central server above gateways (the IN-CSE).',
  ),
  id: withDefault(
    matching(/^\/[\w.~-]{1,63}$/, 'a CSE-ID such as /mn-1'),
    '/mn-1',
    'The oneM2M ID of this server. After changing it on a gateway, run `postern store rename`.',
  ),
  name: withDefault(
    kind.resourceName,
    'gateway',
    'The name of the root resource (the CSEBase). Paths start with it.',
  ),
  spId: withDefault(
    matching(/^\/\/[A-Za-z0-9.-]{1,127}$/, 'a domain after two slashes, such as //example.org'),
    '//example.org',
    'The ID of the service provider that runs this oneM2M network.',
  ),
});

const admin = section({
  originator: withDefault(
    kind.entityId,
    'CAdmin',
    "The admin's ID. Once proved, it passes every access check.",
  ),
  trustLoopback: withDefault(
    flag,
    false,
    'Let any program on this machine act as the admin without a credential.',
  ),
});

const coap = switchable({
  host,
  port: withDefault(kind.port, 5683, 'The UDP port. 0 picks a free one.'),
  dtlsPort: optionalSetting(kind.port, 'The port for DTLS with pre-shared keys.', 5684),
});

const mqtt = switchable({
  host,
  port: withDefault(kind.port, 1883, "The embedded broker's port. 0 picks a free one."),
  tlsPort: optionalSetting(kind.port, "The embedded broker's port for TLS.", 8883),
  wsPort: optionalSetting(kind.port, "The embedded broker's port for WebSocket.", 9001),
  wssPort: optionalSetting(kind.port, "The embedded broker's port for WebSocket over TLS.", 8884),
  allowedOrigins: optionalSetting(
    listOf(kind.origin),
    'The origins of the web pages that may connect by WebSocket.',
    ['https://dashboard.example.org'],
  ),
  url: optionalSetting(
    kind.urlWith('mqtt', 'mqtts'),
    'An external broker to use instead of the embedded one.',
    'mqtt://127.0.0.1:1883',
  ),
  fallbackUrls: optionalSetting(
    listOf(kind.urlWith('mqtt', 'mqtts')),
    'Other nodes of that broker, tried in turn when a connection fails.',
    ['mqtt://127.0.0.1:1884'],
  ),
  protocolVersion: withDefault(oneOf(4, 5), 4, 'The MQTT version for the external broker. 4 means 3.1.1.'),
  username: optionalSetting(kind.text, "The gateway's user name at the external broker.", 'mn-1'),
  password: optionalSetting(kind.secret, "The gateway's password at the external broker.", 'change-me'),
  ca: optionalSetting(
    kind.path,
    "The certificate authority that signed the external broker's certificate (PEM).",
    'broker-ca.pem',
  ),
  brokerProvesIdentities: withDefault(
    flag,
    false,
    'Treat IDs from the external broker as proved. Set this only if it stops each client from publishing under another ID.',
  ),
  plainPrefix: optionalSetting(
    kind.topicPrefix,
    'Turns on plain MQTT: bare values on topics that start with this.',
    'postern',
  ),
  plainOriginator: optionalSetting(
    kind.entityId,
    'The ID whose rights plain MQTT has on an external broker.',
    'Cbridge',
  ),
  discoveryPrefix: optionalSetting(
    kind.topicPrefix,
    "Announces plain MQTT's containers to Home Assistant, under this topic.",
    'homeassistant',
  ),
});

const http = switchable({
  host,
  port: withDefault(kind.port, 8080, 'The TCP port. 0 picks a free one.'),
  tlsPort: optionalSetting(kind.port, 'The port for HTTPS.', 8443),
  allowedOrigins: optionalSetting(
    listOf(kind.origin),
    'The origins of the web pages that may send requests (CORS).',
    ['https://dashboard.example.org'],
  ),
  publicFleetMetrics: withDefault(
    kind.flag,
    false,
    "Whether an IN-CSE's metrics name its gateways to other machines too. They need no login.",
  ),
});

const tls = section({
  cert: optionalSetting(
    kind.path,
    "The gateway's certificate, then any intermediates (PEM).",
    'tls/gateway.pem',
  ),
  key: optionalSetting(kind.path, 'The private key of that certificate (PEM).', 'tls/gateway.key'),
  clientCa: optionalSetting(
    kind.path,
    'The certificate authority whose client certificates prove an ID (PEM).',
    'tls/ca.pem',
  ),
  identities: withDefault(
    v.record(kind.text, kind.entityId, 'a map from names to IDs'),
    {},
    "Maps a client certificate's common name to the ID that it proves. An unlisted name is used as the ID.",
  ),
});

const registration = section({
  aes: withDefault(
    listOf(kind.idPattern),
    ['C*', 'S*'],
    'The IDs of the devices and applications (AEs) that may register. * is a wildcard.',
  ),
  cses: withDefault(
    listOf(kind.idPattern),
    [],
    'The IDs of the gateways (CSEs) that may register here, beside those from `postern fleet add`.',
  ),
});

const location = section({
  originators: about(listOf(kind.idPattern), 'The IDs of the originators at this location.'),
  latitude: optionalSetting(kind.degrees(90), 'Degrees north of the equator.'),
  longitude: optionalSetting(kind.degrees(180), 'Degrees east of Greenwich.'),
  country: optionalSetting(
    matching(/^[A-Za-z]{2}$/, 'a two-letter country code'),
    'The country code, from ISO 3166-1.',
  ),
});

const access = section({
  containersInherit: withDefault(flag, true, "A container without policies of its own uses its parent's."),
  brokenLinks: withDefault(
    oneOf('creator', 'nobody'),
    'creator',
    'Who may use a resource when none of the policies that it links is usable: its creator, or nobody but the admin.',
  ),
  trustAeLocation: withDefault(flag, false, 'Let rules use the location that an AE reports for itself.'),
  locations: withDefault(
    listOf(location),
    [],
    'Where originators are, for rules with a location. Each entry has originators, with latitude and longitude, a country, or both.',
  ),
});

const limits = section({
  payloadBytes: withDefault(whole(1024, 2 ** 28), 262144, 'The largest payload, in bytes.'),
  nesting: withDefault(whole(8, 256), 32, 'How deep lists and maps may nest in a payload.'),
  nameLength: withDefault(whole(1, 255), 128, 'The longest resource name, in characters.'),
  treeDepth: withDefault(whole(2), 32, 'How deep resources may nest.'),
  rulesPerPolicy: withDefault(whole(1), 10000, 'The most rules in one policy.'),
  results: withDefault(whole(1), 10000, 'The most resources in one answer.'),
  pendingWrites: withDefault(whole(1), 512, 'The most writes that may wait for the disk at once.'),
  maxLifetime: optionalSetting(
    whole(1),
    'The longest life of a resource, in seconds. Without it, a resource expires only if it has an expiration time (et).',
    31536000,
  ),
  connections: withDefault(whole(1), 1024, 'The most open connections on each listener.'),
  connectionsPerPeer: withDefault(
    whole(1),
    64,
    'The most open connections from one IP address. Each gateway that has proved its ID counts apart.',
  ),
  transfersPerPeer: withDefault(whole(1), 8, 'The most unfinished CoAP block transfers from one peer.'),
  requestsPerSecond: withDefault(
    whole(1),
    1000,
    'The most requests a second from one peer. A burst may be twice this number.',
  ),
  includeLoopback: withDefault(flag, false, 'Apply the per-peer limits to programs on this machine too.'),
});

const log = section({
  level: withDefault(
    oneOf('debug', 'info', 'warn', 'error', 'silent'),
    'warn',
    'The lowest severity that is logged.',
  ),
  format: withDefault(
    oneOf('auto', 'json', 'text'),
    'auto',
    'The format of each line. auto is text on a terminal, and JSON elsewhere.',
  ),
});

export const settingsSchema = section({
  cse: about(v.optional(cse, {}), 'The identity of this oneM2M server (CSE).'),
  dataDir: withDefault(
    kind.path,
    './data',
    'Where the store, the credentials and the control socket are kept.',
  ),
  admin: about(v.optional(admin, {}), 'The administrator.'),
  coap: about(v.optional(coap, {}), 'The CoAP listener. Set coap to false to turn it off.'),
  mqtt: about(v.optional(mqtt, {}), 'The MQTT broker. Set mqtt to false to turn it off.'),
  http: about(
    v.optional(http, {}),
    'The HTTP listener, which also serves health, metrics and the console. Set http to false to turn it off.',
  ),
  tls: about(
    v.optional(tls, {}),
    'Certificates for the TLS ports. Without them, those ports accept only pre-shared keys.',
  ),
  requireAuthentication: withDefault(flag, false, 'Refuse every device that has not proved its ID.'),
  registration: about(v.optional(registration, {}), 'Who may register.'),
  access: about(v.optional(access, {}), 'How policies are applied.'),
  specializations: withDefault(
    listOf(kind.path),
    [],
    'Files, or folders of files, that define custom resource types (flexContainers).',
  ),
  ...compatibilityEntries,
  ...upstreamEntries,
  ...authorizationEntries,
  ...deliveryEntries,
  ...storageEntries,
  ...postgresqlEntries,
  limits: about(v.optional(limits, {}), 'Limits on size and load. A request that exceeds one is refused.'),
  log: about(v.optional(log, {}), 'The log, on standard error.'),
});

export type Settings = v.InferOutput<typeof settingsSchema>;
export type SettingsInput = v.InferInput<typeof settingsSchema>;

export function homeOf({ cse: { spId, id, name } }: Settings): CseIdentity {
  return { spId: spId.toLowerCase(), id, name };
}
