// Connections to the TLS port that ask, by ALPN, to join the fleet. They never reach the broker.
import type { TLSSocket } from 'node:tls';
import type { FleetAccess } from '../../src/protocol/binding.js';
import { readLine } from '../../src/util/read-line.js';

const MAX_REQUEST_BYTES = 1024;
const TIMEOUT_MS = 30_000;

export async function serveJoin(socket: TLSSocket, fleet: Pick<FleetAccess, 'join'>): Promise<void> {
  const timer = setTimeout(() => socket.destroy(), TIMEOUT_MS).unref();
  socket.once('close', () => clearTimeout(timer));
  const address = socket.remoteAddress;
  const request = await readLine(socket, MAX_REQUEST_BYTES);
  socket.end(`${JSON.stringify(await fleet.join(request, address))}\n`);
}
