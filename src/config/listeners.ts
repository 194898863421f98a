import type { BindingName } from '../protocol/schemes.js';
import type { Settings } from './schema.js';

const PORT_KEYS = ['port', 'tlsPort', 'dtlsPort', 'wsPort', 'wssPort'] as const;
type Section = { host: string } & Partial<Record<Listener['key'], number>>;

export interface Listener {
  readonly binding: BindingName;
  /** The setting that holds its port. */
  readonly key: (typeof PORT_KEYS)[number];
  readonly host: string;
  readonly port: number;
}

/** The sockets that these settings open. */
export function listenersOf({ coap, mqtt, http }: Settings): Listener[] {
  const broker = mqtt && mqtt.url === undefined && mqtt;
  return [...socketsOf('coap', coap), ...socketsOf('mqtt', broker), ...socketsOf('http', http)];
}

function socketsOf(binding: BindingName, section: Section | false): Listener[] {
  if (!section) return [];
  return PORT_KEYS.flatMap((key) => {
    const port = section[key];
    return port === undefined ? [] : [{ binding, key, host: section.host, port }];
  });
}
