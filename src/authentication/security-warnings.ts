import { listenersOf } from '../config/listeners.js';
import type { Settings } from '../config/schema.js';
import { isLoopbackHost } from '../protocol/network.js';

/** What these settings leave open to the network, one sentence each, to be shown at start-up. */
export function exposureWarnings(settings: Settings): string[] {
  const { requireAuthentication, admin, mqtt, upstream, cse, authority } = settings;
  const exposed = new Set(
    listenersOf(settings).flatMap(({ binding, host }) => (isLoopbackHost(host) ? [] : [binding])),
  );
  const warnings: string[] = [];
  if (exposed.size > 0 && !requireAuthentication) {
    warnings.push(
      `anyone on the network can use any ID that has no credential, over ${[...exposed].join(', ')}; give each device one, then set requireAuthentication`,
    );
  }
  if (exposed.size > 0 && admin.trustLoopback) {
    warnings.push(
      'admin.trustLoopback lets any program on this machine act as the admin, and so any client of a local proxy',
    );
  }
  if (mqtt && mqtt.url !== undefined) {
    if (!mqtt.brokerProvesIdentities) {
      warnings.push(
        requireAuthentication
          ? 'every MQTT request will be refused, since requireAuthentication is set and mqtt.brokerProvesIdentities is not'
          : 'any client of the external broker can use any ID that has no credential; restrict its topics, then set mqtt.brokerProvesIdentities',
      );
      if (cse.role === 'in' && authority.signingKey === undefined)
        warnings.push(
          'any client of the external broker can forge policies for the gateways that accept them; restrict its topics, or set authority.signingKey',
        );
    }
    const nodes = [mqtt.url, ...(mqtt.fallbackUrls ?? [])].map((url) => new URL(url));
    if (nodes.some(({ protocol, hostname }) => protocol === 'mqtt:' && !isLoopbackHost(hostname))) {
      warnings.push(
        'mqtt.url reaches another host without TLS, so its traffic and login can be read and forged',
      );
    }
  }
  if (upstream?.insecure)
    warnings.push('upstream.insecure lets whoever is on the path to the IN-CSE grant access here');
  // A broker cannot keep a gateway's topics to it unless it logs in.
  const isAnonymous = upstream && /^mqtt/i.test(upstream.url) && !upstream.secret && !upstream.cert;
  if (isAnonymous && upstream.acceptPolicies && upstream.policyKey === undefined)
    warnings.push(
      'upstream.acceptPolicies is set, but the uplink has no login, so other clients of a shared broker can forge policies; set upstream.secret or upstream.policyKey',
    );
  return warnings;
}
