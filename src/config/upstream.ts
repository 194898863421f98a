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

const upstream = section({
  url: about(url, 'Where the IN-CSE, or its broker, listens.', 'mqtts://cloud.example.org:8883'),
  id: about(cseId, 'Its CSE-ID.', '/in-1'),
  name: about(kind.resourceName, 'The name of its CSEBase.', 'cloud'),
  identity: optionalSetting(kind.text, "This gateway's login there, if that is not cse.id.", 'mn-1'),
  secret: optionalSetting(kind.secret, 'Its password, or its pre-shared key for coaps://.', 'change-me'),
  ca: optionalSetting(kind.path, "The authority that signed the server's certificate (PEM).", 'cloud-ca.pem'),
  cert: optionalSetting(
    kind.path,
    'A client certificate to show instead of a password (PEM).',
    'tls/uplink.pem',
  ),
  key: optionalSetting(kind.path, 'Its private key (PEM).', 'tls/uplink.key'),
  insecure: withDefault(flag, false, 'Allow an uplink to another host without TLS.'),
  serialization: withDefault(oneOf(...SERIALIZATIONS), 'json', 'What to send upstream.'),
  poa: optionalSetting(
    listOf(url),
    'Where the IN-CSE reaches this gateway, if not at its listeners or the broker.',
    ['https://site-1.example.org:8443'],
  ),
  checkInterval: withDefault(
    whole(1, 86400),
    15,
    'Seconds between checks that the registration still stands.',
  ),
});

const downlink = section({
  id: about(cseId, 'The registered CSE.'),
  url: about(directUrl, 'Where it listens.'),
  secret: optionalSetting(kind.secret, "This CSE's password or pre-shared key there."),
  ca: optionalSetting(kind.path, 'The authority that signed its certificate (PEM).'),
});

const routing = section({
  timeout: withDefault(whole(1, 3600), 10, 'Seconds to wait for an answer from another CSE.'),
  inFlight: withDefault(whole(1), 256, 'Forwarded requests that may await an answer from one neighbour.'),
  downlinks: withDefault(
    listOf(downlink),
    [],
    'How to call registered CSEs that do not use MQTT: each has id and url, and may have secret and ca.',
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
        grantLifetime: withDefault(whole(1), 3600, 'Seconds for which a grant to a gateway holds.'),
      }),
      {},
    ),
    'How an IN-CSE answers the gateways that consult it.',
  ),
};
