// Adds the web console to a gateway. The rest of this folder is loaded on first use.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ControlCommands } from '../admin/control.js';
import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Transports } from '../cse/transports.js';
import type { ConsoleDependencies } from './admin-client.js';
import type { ConsoleServer } from './server.js';

export interface WebConsole extends Feature {
  readonly commands: ControlCommands;
  serve(request: IncomingMessage, response: ServerResponse): void;
}

export function createConsole(
  core: ConsoleDependencies & Pick<Core, 'logger'>,
  transports: Pick<Transports, 'listening'>,
  commands: ControlCommands,
): WebConsole {
  let loading: Promise<ConsoleServer> | undefined;
  const load = (): Promise<ConsoleServer> =>
    (loading ??= import('./server.js').then(({ ConsoleServer }) => new ConsoleServer(core, commands)));
  return {
    commands: {
      'console.link': async () => (await load()).createLink(transports.listening()),
      'console.logout': async () => (await load()).logOutAll(),
    },
    serve(request, response) {
      load()
        .then((server) => server.serve(request, response))
        .catch((error: unknown) => {
          core.logger.error({ error }, 'the console failed');
          if (response.headersSent) response.destroy();
          else response.writeHead(500).end();
        });
    },
    start() {},
    close: async () => (await loading)?.close(),
  };
}
