// /_/health and /_/metrics, which need no login.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { isLoopback } from '../protocol/network.js';
import { isDomainName, isProxied } from '../protocol/web-origin.js';
import type { AdminContext } from './context.js';
import { healthOf } from './status.js';

const METHODS = ['GET', 'HEAD'];

export async function servePage(
  context: AdminContext,
  name: 'health' | 'metrics',
  response: ServerResponse,
): Promise<void> {
  const answer = (status: number, type: string, body: string): void => {
    const length = Buffer.byteLength(body);
    response.writeHead(status, {
      'Content-Type': type,
      'Content-Length': length,
      'Cache-Control': 'no-store',
    });
    response.end(body);
  };
  if (!METHODS.includes(response.req.method ?? '')) {
    response.writeHead(405, { Allow: METHODS.join(', '), Connection: 'close' }).end();
  } else if (name === 'health') {
    const health = healthOf(context);
    answer(health.status === 'failing' ? 503 : 200, 'application/json', `${JSON.stringify(health)}\n`);
  } else {
    const registry = (await import('./metrics.js')).metricsOf(context);
    const { http } = context.core.settings;
    const mayName = (http && http.publicFleetMetrics) || isFromThisMachine(response.req);
    const fleet = context.fleetView
      ? (await import('./fleet/metrics.js')).fleetMetricsOf(context, mayName)
      : '';
    answer(200, registry.contentType, (await registry.metrics()) + fleet);
  }
}

/** A proxy or a web page asks for somebody else. A page that points its own name here sends no Origin, but that name. */
function isFromThisMachine({ socket, headers }: IncomingMessage): boolean {
  const isRelayed =
    isProxied(headers) || 'via' in headers || 'origin' in headers || isDomainName(headers.host);
  return isLoopback(socket.remoteAddress) && !isRelayed;
}
