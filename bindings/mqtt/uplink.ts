// The connection to the IN-CSE's broker. It only dials out, so it works behind NAT.
import type { BindingContext, ClientSecurity } from '../../src/protocol/binding.js';
import { UsageError } from '../../src/protocol/errors.js';
import { absoluteId } from '../../src/protocol/identifiers.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../src/protocol/primitive.js';
import { quote } from '../../src/util/value.js';
import { ExternalBrokerBinding, type StateListener } from './external-broker.js';
import type { ExchangeOptions } from './requester.js';
import { filtersFor, levelsOf, standsFor } from './topics.js';

export interface UplinkSettings {
  readonly url: string;
  readonly fallbackUrls?: readonly string[];
  readonly upstreamId: string;
  readonly security?: ClientSecurity;
  readonly keepAliveSeconds?: number;
}

export interface MqttUplink {
  /** Rejects with 5103 at once while the link is down, or when it goes down, and with 4008 on silence. */
  send(request: RequestPrimitive, options: ExchangeOptions): Promise<ResponsePrimitive>;
  /** See `ExternalBrokerBinding.setStandby`. */
  setStandby(mode: 'off' | 'next' | 'now'): void;
  close(): Promise<void>;
}

/**
 * Returns at once, with the link still down. The session is clean, so that the broker
 * holds no request past its time-out. This CSE knows its own ID, so it registers on `req`: `reg_req` is for an
 * originator that does not (TS-0010 clause 6.4.4).
 */
export function dialUplink(
  { url, fallbackUrls, upstreamId, security, keepAliveSeconds }: UplinkSettings,
  context: Pick<BindingContext, 'home' | 'handler' | 'limits' | 'logger'>,
  onState: StateListener,
): MqttUplink {
  const { home } = context;
  const identity = absoluteId(upstreamId, home);
  if (identity === undefined) throw new UsageError(`${quote(upstreamId)} is not a CSE-ID`);
  const [own] = levelsOf(home.id, home);
  const link = new ExternalBrokerBinding(
    {
      url: new URL(url),
      fallbackUrls,
      // A clean session gains little from QoS 1. A cluster must replicate each such subscription, and NATS often
      // refuses one while a node is down.
      qos: fallbackUrls ? 0 : 1,
      security,
      keepAliveSeconds,
      filters: filtersFor(own, 'req'),
      standbyFilters: filtersFor(own),
      identify: ({ originator }) =>
        standsFor(originator, identity, home) ? { via: 'uplink', identity } : undefined,
      onState,
    },
    context,
  );
  return {
    send: (request, options) => link.send(identity, request, options),
    setStandby: (mode) => link.setStandby(mode),
    close: () => link.close(),
  };
}
