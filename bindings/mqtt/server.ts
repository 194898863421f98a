// The MQTT binding (TS-0010), on the embedded broker or an external one.
import type { BindingContext } from '../../src/protocol/binding.js';
import { absoluteId } from '../../src/protocol/identifiers.js';
import { whenListening } from '../connections.js';
import { type BrokerListeners, EmbeddedBinding } from './embedded.js';
import type { MqttBinding } from './endpoint.js';
import type { PlainSettings } from './plain/plain-mqtt.js';
import { filtersFor, idOf, levelsOf } from './topics.js';

export type { MqttBinding } from './endpoint.js';

export interface MqttSettings extends BrokerListeners, Partial<PlainSettings> {
  /** An external broker to use instead of the embedded one. The settings below are about it. */
  readonly url?: string;
  readonly fallbackUrls?: readonly string[];
  readonly protocolVersion?: 4 | 5;
  readonly username?: string;
  readonly password?: string;
  /** PEM text. */
  readonly ca?: string;
  /** Set by the operator if the broker lets each client publish under its own ID alone. */
  readonly brokerProvesIdentities: boolean;
}

/** Does not wait for an external broker. */
export async function startMqtt(settings: MqttSettings, context: BindingContext): Promise<MqttBinding> {
  if (settings.url !== undefined) return joinBroker(new URL(settings.url), settings, context);
  const binding = new EmbeddedBinding(context, plainSettingsOf(settings));
  return whenListening(binding, binding.listen(settings));
}

/** Undefined if plain MQTT is off. */
function plainSettingsOf({ plainPrefix, values, ...others }: MqttSettings): PlainSettings | undefined {
  return plainPrefix !== undefined && values ? { ...others, plainPrefix, values } : undefined;
}

async function joinBroker(url: URL, settings: MqttSettings, context: BindingContext): Promise<MqttBinding> {
  const { ExternalBrokerBinding } = await import('./external-broker.js');
  const { home } = context;
  const [usual, ...others] = levelsOf(home.id, home);
  const plainSettings = plainSettingsOf(settings);
  const plain =
    plainSettings && new (await import('./plain/external.js')).ExternalPlainMqtt(plainSettings, context);
  plain?.start();
  return new ExternalBrokerBinding(
    {
      url,
      fallbackUrls: settings.fallbackUrls,
      plain,
      protocolVersion: settings.protocolVersion,
      persistent: true,
      security: { identity: settings.username, secret: settings.password, ca: settings.ca },
      filters: filtersFor(usual, 'req', 'reg_req'),
      optionalFilters: others.flatMap((level) => filtersFor(level, 'req', 'reg_req')),
      identify: ({ originator }) => ({
        via: 'mqtt',
        identity: settings.brokerProvesIdentities ? absoluteId(idOf(originator), home) : undefined,
      }),
    },
    context,
  );
}
