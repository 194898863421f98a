import { isIP } from 'node:net';
import * as v from 'valibot';
import { SERIALIZATIONS } from '../protocol/codecs/index.js';
import { SCHEMES, schemesOf } from '../protocol/schemes.js';
import * as kind from './setting-types.js';
import {
  about,
  cseId,
  flag,
  listOf,
  oneOf,
  withDefault,
  section,
  optionalSetting,
  urlWith,
  whole,
} from './setting-types.js';

const url = urlWith(...Object.keys(SCHEMES));
const directUrl = urlWith(...schemesOf('http', 'coap'));

const upstreamSection = section({
  url: about(url, 'Where the IN-CSE, or its broker, listens.', 'mqtts://cloud.example.org:8883'),
  fallbackUrls: optionalSetting(
    listOf(urlWith('mqtt', 'mqtts')),
    'Other nodes of that broker, tried in turn when a connection fails.',
    ['mqtts://cloud-2.example.org:8883'],
  ),
  id: about(cseId, 'The CSE-ID of the IN-CSE.', '/in-1'),
  name: about(kind.resourceName, "The name of the IN-CSE's root resource (its CSEBase).", 'cloud'),
  identity: optionalSetting(
    kind.text,
    "This gateway's user name at the IN-CSE, if it differs from cse.id.",
    'mn-1',
  ),
  secret: optionalSetting(
    kind.secret,
    "This gateway's password, or its pre-shared key for coaps://.",
    'change-me',
  ),
  ca: optionalSetting(
    kind.path,
    "The certificate authority that signed the server's certificate (PEM).",
    'cloud-ca.pem',
  ),
  serverName: optionalSetting(
    kind.textThat((name) => v.is(kind.host, name) && isIP(name) === 0, 'a host name'),
    "The name that the server's certificate must have, if it does not have the host in url.",
    'cloud.example.org',
  ),
  cert: optionalSetting(
    kind.path,
    'A client certificate to log in with, instead of a password (PEM).',
    'tls/uplink.pem',
  ),
  key: optionalSetting(kind.path, 'The private key of that certificate (PEM).', 'tls/uplink.key'),
  insecure: withDefault(flag, false, 'Allow an uplink to another host without TLS.'),
  serialization: withDefault(oneOf(...SERIALIZATIONS), 'json', 'The encoding of messages to the IN-CSE.'),
  poa: optionalSetting(
    listOf(url),
    "The URLs (points of access) at which the IN-CSE reaches this gateway. Without it, the gateway's listeners or the broker.",
    ['https://site-1.example.org:8443'],
  ),
  replicate: withDefault(
    listOf(kind.subtree),
    [],
    'What goes to the IN-CSE with all its readings, without at or aa. An address that ends in /* covers all below it.',
  ),
  acceptPolicies: withDefault(
    flag,
    false,
    'Take policy files, blocked IDs and revoked tokens from the IN-CSE, whose admin then decides who has access here.',
  ),
  policyKey: optionalSetting(
    kind.path,
    "The public half of the IN-CSE's authority.signingKey (PEM). With it, only signed policies and blocks are taken.",
    'fleet.pem',
  ),
  checkInterval: optionalSetting(
    whole(1, 86400),
    'Seconds between checks that this gateway is still registered. Without it, 15, or 600 over MQTT.',
    15,
  ),
});

/** Over MQTT, pings show at less cost that the link is alive. */
const upstream = v.pipe(
  upstreamSection,
  v.transform((given) => ({
    ...given,
    checkInterval: given.checkInterval ?? (/^mqtt/i.test(given.url) ? 600 : 15),
  })),
);

const downlink = section({
  id: about(cseId, 'The ID of the registered CSE.'),
  url: about(directUrl, 'Where it listens.'),
  secret: optionalSetting(kind.secret, "This CSE's password or pre-shared key there."),
  ca: optionalSetting(kind.path, 'The certificate authority that signed its certificate (PEM).'),
});

const routing = section({
  timeout: withDefault(whole(1, 3600), 10, 'Seconds to wait for an answer from another CSE.'),
  inFlight: withDefault(whole(1), 256, 'The most forwarded requests that may wait for one neighbouring CSE.'),
  downlinks: withDefault(
    listOf(downlink),
    [],
    'How to reach registered CSEs that do not use MQTT. Each entry has an id and a url, and may have a secret and a ca.',
  ),
});

export const upstreamEntries = {
  upstream: optionalSetting(
    upstream,
    'The IN-CSE that this gateway registers with, and asks when its own policies refuse.',
  ),
  routing: about(v.optional(routing, {}), 'Requests to other CSEs.'),
  authority: about(
    v.optional(
      section({
        grantLifetime: withDefault(
          whole(1),
          3600,
          'Seconds for which a gateway may reuse a permission before asking again.',
        ),
        signingKey: optionalSetting(
          kind.path,
          'An Ed25519 private key (PEM) that signs policies and blocks, for gateways with upstream.policyKey.',
          'fleet.key',
        ),
      }),
      {},
    ),
    'How an IN-CSE answers the gateways that consult it.',
  ),
};
