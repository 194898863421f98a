import * as v from 'valibot';
import * as kind from './kinds.js';
import { about, cseId, flag, listOf, oneOf, preset, section, unset, urlWith, whole } from './kinds.js';

const url = urlWith('mqtt', 'mqtts', 'http', 'https', 'coap', 'coaps');
const directUrl = urlWith('http', 'https', 'coap', 'coaps');

const upstream = section({
  url: about(url, 'Where the IN-CSE, or its broker, listens.', 'mqtts://cloud.example.org:8883'),
  id: about(cseId, 'Its CSE-ID.', '/in-1'),
  name: about(kind.resourceName, 'The name of its CSEBase.', 'cloud'),
  identity: unset(kind.text, "This gateway's login there, if that is not cse.id.", 'mn-1'),
  secret: unset(kind.secret, 'Its password, or its pre-shared key for coaps://.', 'change-me'),
  ca: unset(kind.path, "The authority that signed the server's certificate (PEM).", 'cloud-ca.pem'),
  cert: unset(kind.path, 'A client certificate to show instead of a password (PEM).', 'tls/uplink.pem'),
  key: unset(kind.path, 'Its private key (PEM).', 'tls/uplink.key'),
  insecure: preset(flag, false, 'Allow an uplink to another host without TLS.'),
  serialization: preset(oneOf('json', 'cbor'), 'json', 'What to send upstream.'),
  poa: unset(listOf(url), 'Where the IN-CSE reaches this gateway, if not at its listeners or the broker.', [
    'https://site-1.example.org:8443',
  ]),
  checkInterval: preset(whole(1, 86400), 15, 'Seconds between checks that the registration still stands.'),
});

const downlink = section({
  id: about(cseId, 'The registered CSE.'),
  url: about(directUrl, 'Where it listens.'),
  secret: unset(kind.secret, "This CSE's password or pre-shared key there."),
  ca: unset(kind.path, 'The authority that signed its certificate (PEM).'),
});

const routing = section({
  timeout: preset(whole(1, 3600), 10, 'Seconds to wait for an answer from another CSE.'),
  inFlight: preset(whole(1), 256, 'Forwarded requests that may await an answer from one neighbour.'),
  downlinks: preset(
    listOf(downlink),
    [],
    'How to call registered CSEs that do not use MQTT: each has id and url, and may have secret and ca.',
  ),
});

export const upstreamEntries = {
  upstream: unset(
    upstream,
    'The IN-CSE that this gateway registers with, and asks when its own policies refuse.',
  ),
  routing: about(v.optional(routing, {}), 'Requests to other CSEs.'),
  authority: about(
    v.optional(
      section({ grantLifetime: preset(whole(1), 3600, 'Seconds for which a grant to a gateway holds.') }),
      {},
    ),
    'How an IN-CSE answers the gateways that consult it.',
  ),
};
