import type { ServerResponse } from 'node:http';
import type { Appeals } from '../authority/appeals.js';
import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Transports } from '../cse/transports.js';
import type { Delivery } from '../delivery/delivery.js';
import type { Upstream } from '../upstream/upstream.js';
import { credentialCommands } from './control-credentials.js';
import type { ControlCommands } from './control.js';

export interface Administered {
  readonly core: Core;
  readonly transports: Transports;
  readonly upstream: Upstream;
  readonly delivery: Delivery;
  readonly appeals: Appeals;
}

export interface Admin extends Feature {
  readonly commands: ControlCommands;
  page(name: 'health' | 'metrics', response: ServerResponse): void;
}

export function createAdmin({ core }: Administered): Admin {
  return {
    commands: credentialCommands(core.identities.credentials),
    page: (_name, response) => response.writeHead(501).end(),
    start() {},
    async close() {},
  };
}
