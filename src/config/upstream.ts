import * as v from 'valibot';
import { about, cseId, flag, preset, resourceName, section, unset, urlWith, whole } from './kinds.js';

const url = urlWith('mqtt', 'mqtts', 'http', 'https', 'coap', 'coaps');

export const upstreamEntries = {
  upstream: unset(
    section({
      url: about(url, 'Where the IN-CSE, or its broker, listens.', 'mqtts://cloud.example.org:8883'),
      id: about(cseId, 'Its CSE-ID.', '/in-1'),
      name: about(resourceName, 'The name of its CSEBase.', 'cloud'),
      insecure: preset(flag, false, 'Allow an uplink to another host without verified TLS.'),
    }),
    'The IN-CSE that this gateway registers with, and asks when its own policies refuse.',
  ),
  authority: about(
    v.optional(
      section({ grantLifetime: preset(whole(1), 3600, 'Seconds for which a grant to a gateway holds.') }),
      {},
    ),
    'How an IN-CSE answers the gateways that consult it.',
  ),
};
