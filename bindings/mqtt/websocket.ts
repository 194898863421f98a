// MQTT over WebSocket (MQTT 3.1.1 section 6), on any path.
import { createServer, type IncomingMessage, type Server } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TlsOptions } from 'node:tls';
import { createWebSocketStream, type WebSocket, WebSocketServer } from 'ws';
import type { BindingContext } from '../../src/protocol/binding.js';
import { isLoopback } from '../../src/protocol/network.js';
import { quote } from '../../src/util/value.js';
import { PeerWarnings } from '../peer-warnings.js';
import { AllowedOrigins, isCrossSite, isDomainName, isProxied } from '../../src/protocol/web-origin.js';
import type { ConnectInfo } from './broker/authenticate.js';

const UPGRADE_TIMEOUT_MS = 10_000;
/** `mqttv3.1` is what older browser clients ask for. */
const SUBPROTOCOLS = ['mqtt', 'mqttv3.1'];
const UPGRADE_REQUIRED = 426;
const MAX_UNREAD_PONG_BYTES = 4 << 20;

export type WebSocketSender = Pick<ConnectInfo, 'address' | 'socketAddress' | 'isWebPage'>;

interface WebSocketOptions extends Pick<BindingContext, 'limits' | 'logger'> {
  readonly allowedOrigins: readonly string[] | undefined;
  readonly tls: TlsOptions | undefined;
  /** `stream` carries the MQTT packets, and `socket` lies under it. */
  readonly accept: (stream: Duplex, socket: Socket, sender: WebSocketSender) => void;
}

export function createWebSocketServer({
  limits,
  logger,
  tls,
  accept,
  ...settings
}: WebSocketOptions): Server {
  const origins = new AllowedOrigins(settings.allowedOrigins);
  const warnings = new PeerWarnings(logger);
  const upgrader = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    // A frame is held whole. There is room for one somewhat over the limit, so that it can be answered.
    maxPayload: 2 * limits.payloadBytes + 8192,
    handleProtocols: (offered) => SUBPROTOCOLS.find((name) => offered.has(name)) ?? false,
  });
  const timeouts = {
    headersTimeout: UPGRADE_TIMEOUT_MS,
    requestTimeout: UPGRADE_TIMEOUT_MS,
    connectionsCheckingInterval: UPGRADE_TIMEOUT_MS / 4,
  };
  const server = tls ? createSecureServer({ ...timeouts, ...tls }) : createServer(timeouts);
  server.timeout = UPGRADE_TIMEOUT_MS;
  server.on('request', (_request, response) => {
    response.writeHead(UPGRADE_REQUIRED, { Upgrade: 'websocket', Connection: 'close' });
    response.end('This port takes MQTT over WebSocket.\n');
  });
  return server.on('upgrade', (request, _socket, head) => {
    const { socket, headers } = request;
    socket.on('error', () => socket.destroy());
    const sender = senderOf(request, origins);
    if (sender) {
      upgrader.handleUpgrade(request, socket, head, (webSocket) =>
        accept(streamOf(webSocket), socket, { ...sender, socketAddress: socket.remoteAddress }),
      );
      return;
    }
    warnings.warn(
      { address: socket.remoteAddress },
      `refused a WebSocket from the origin ${quote(headers.origin)}, which is not in mqtt.allowedOrigins`,
    );
    socket.end('HTTP/1.1 403 Forbidden\r\nConnection: close\r\nContent-Length: 0\r\n\r\n', () =>
      socket.destroy(),
    );
  });
}

/** Undefined for a web page that is not allowed. Any page may open a WebSocket, but it cannot hide its Origin. */
function senderOf(
  { headers, socket }: IncomingMessage,
  origins: AllowedOrigins,
): WebSocketSender | undefined {
  const address = isProxied(headers) ? undefined : socket.remoteAddress;
  if (headers.origin === undefined) return { address };
  if (origins.originOf(headers) !== undefined) return { address, isWebPage: true };
  // Some libraries give the server's own name as Origin. On loopback, that may also be a page which rebinds its name.
  return isCrossSite(headers) || (isLoopback(address) && isDomainName(headers.host))
    ? undefined
    : { address };
}

function streamOf(webSocket: WebSocket): Duplex {
  const stream = createWebSocketStream(webSocket);
  webSocket.prependListener('message', (_data, isBinary) => {
    if (!isBinary) stream.destroy(new Error('MQTT needs binary frames'));
  });
  // The library answers every ping, whether or not the peer reads the answers.
  webSocket.on('ping', () => {
    if (webSocket.bufferedAmount - stream.writableLength > MAX_UNREAD_PONG_BYTES) webSocket.terminate();
  });
  return stream;
}
