import type { Binding, BindingContext } from '../../src/protocol/binding.js';
import { urlOf } from '../../src/protocol/network.js';
import type { Receiver } from './peer-endpoint.js';
import { createServerStack } from './server-stack.js';
import { UdpListener } from './udp.js';

export interface CoapSettings {
  readonly host: string;
  /** 0 picks a free one, as for `dtlsPort`. */
  readonly port: number;
  readonly dtlsPort?: number;
}

export async function startCoap(settings: CoapSettings, context: BindingContext): Promise<Binding> {
  const { host, port, dtlsPort } = settings;
  const stack = createServerStack(context);
  const plain = new UdpListener(stack, context.logger);
  const boundPort = await plain.listen('coap.port', host, port);
  let secure: Binding | undefined;
  const stop = async (): Promise<void> => {
    await stack.close();
    await Promise.all([plain.close(), secure?.close()]);
  };
  try {
    if (dtlsPort !== undefined) secure = await startDtls(host, dtlsPort, context, stack);
  } catch (error) {
    await stop();
    throw error;
  }
  let stopped: Promise<void> | undefined;
  const urls = [urlOf('coap', host, boundPort), ...(secure?.urls ?? [])];
  return { urls, close: () => (stopped ??= stop()) };
}

async function startDtls(
  host: string,
  port: number,
  context: BindingContext,
  to: Receiver,
): Promise<Binding> {
  const { loadAddon } = await import('./dtls/addon.js');
  const { DtlsServer } = await import('./dtls/server.js');
  const server = new DtlsServer(loadAddon(), context, to);
  const listener = new UdpListener(server, context.logger);
  const close = (): Promise<void> => {
    server.close();
    return listener.close();
  };
  try {
    return { urls: [urlOf('coaps', host, await listener.listen('coap.dtlsPort', host, port))], close };
  } catch (error) {
    await close();
    throw error;
  }
}
