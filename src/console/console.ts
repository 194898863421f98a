import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ControlCommands } from '../admin/control.js';
import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Transports } from '../cse/transports.js';

export interface WebConsole extends Feature {
  readonly commands: ControlCommands;
  serve(request: IncomingMessage, response: ServerResponse): void;
}

export function createConsole(_core: Core, _transports: Transports, _commands: ControlCommands): WebConsole {
  return {
    commands: {},
    serve: (_request, response) => response.writeHead(501).end(),
    start() {},
    async close() {},
  };
}
