// The types that an embedding program sees. They import only protocol/ and the client's types, so its compiler meets no library's.
import type { PosternClient } from './client/types.js';
import type { Logger } from './protocol/logger.js';
import type { RequestPrimitive, ResponsePrimitive } from './protocol/primitive.js';
import type { TimeSource } from './protocol/time.js';

export interface Gateway {
  /** Where it listens, with the ports really bound. */
  readonly urls: readonly string[];
  /** Serves a request from the embedding program: as the admin, or as the originator in `fr`. */
  request(request: RequestPrimitive): Promise<ResponsePrimitive>;
  /** Resolves if its store has failed for good. End the process then, since `close` would wait for ever. */
  readonly failed: Promise<Error>;
  /** Answers the requests in flight, then releases the sockets and the store. */
  close(): Promise<void>;
}

export interface EmbeddedGateway extends Gateway {
  /** The typed client, without a socket: as the admin, or as this originator. Each ID has one, which closes with the gateway. */
  client(id?: string): Promise<PosternClient>;
}

export interface GatewayOptions {
  readonly logger?: Logger;
  /** In place of the system's clock. */
  readonly time?: TimeSource;
}
