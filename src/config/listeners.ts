import type { BindingName } from '../protocol/schemes.js';
import type { Settings } from './schema.js';

export interface Listener {
  readonly binding: BindingName;
  /** The setting that holds its port. */
  readonly key: 'port' | 'tlsPort' | 'dtlsPort';
  readonly host: string;
  readonly port: number;
}

/** The sockets that these settings open. */
export function listenersOf({ coap, mqtt, http }: Settings): Listener[] {
  const listeners: Listener[] = [];
  const add = (binding: Listener['binding'], key: Listener['key'], host: string, port?: number): void => {
    if (port !== undefined) listeners.push({ binding, key, host, port });
  };
  if (coap) {
    add('coap', 'port', coap.host, coap.port);
    add('coap', 'dtlsPort', coap.host, coap.dtlsPort);
  }
  if (mqtt && mqtt.url === undefined) {
    add('mqtt', 'port', mqtt.host, mqtt.port);
    add('mqtt', 'tlsPort', mqtt.host, mqtt.tlsPort);
  }
  if (http) {
    add('http', 'port', http.host, http.port);
    add('http', 'tlsPort', http.host, http.tlsPort);
  }
  return listeners;
}
