import type { Binding, BindingContext } from '../../src/protocol/binding.js';
import { urlOf } from '../../src/protocol/network.js';
import { Exchanges } from './exchanges.js';
import { UdpListener } from './udp.js';

export interface CoapSettings {
  readonly host: string;
  /** 0 picks a free one, as for `dtlsPort`. */
  readonly port: number;
  readonly dtlsPort?: number;
}

export async function startCoap(settings: CoapSettings, context: BindingContext): Promise<Binding> {
  const { host } = settings;
  const exchanges = new Exchanges(context);
  const plain = await UdpListener.open('coap.port', host, settings.port);
  plain.serve((remote, datagram) => exchanges.receive(remote, datagram), context.logger);
  const stop = async (): Promise<void> => {
    await exchanges.close();
    await plain.close();
  };
  let stopped: Promise<void> | undefined;
  return { urls: [urlOf('coap', host, plain.port)], close: () => (stopped ??= stop()) };
}
