import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { fileCause } from '../config/text-file.js';
import { codeOf, OperatorError, UsageError } from '../protocol/errors.js';
import type { Fields, Value } from '../util/value.js';
import { lineOf, messagesFrom, socketPath } from './control-protocol.js';

export class NotRunningError extends OperatorError {}

export interface CallOptions {
  /** Takes each item that the command streams. The gateway waits while a promise from it is pending. */
  readonly onItem?: (item: Value) => void | Promise<void>;
  /** Disconnects, which aborts the command. The call then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

const DISCONNECT_CODES = new Set<unknown>(['ECONNRESET', 'EPIPE', 'ERR_STREAM_PREMATURE_CLOSE']);

/** Runs a command in the gateway that uses `dataDir`. Rejects with `NotRunningError` if there is none. */
export async function callControl(
  dataDir: string,
  command: string,
  input: Fields = {},
  { onItem, signal }: CallOptions = {},
): Promise<Value> {
  const socket = await connectToGateway(dataDir);
  const disconnect = (): void => void socket.destroy();
  signal?.addEventListener('abort', disconnect);
  try {
    signal?.throwIfAborted();
    socket.write(lineOf({ command, input }));
    for await (const { item, result, error, usage } of messagesFrom(socket)) {
      signal?.throwIfAborted();
      if (typeof error === 'string') throw usage === true ? new UsageError(error) : new OperatorError(error);
      if (item === undefined) return result ?? null;
      await onItem?.(item);
    }
  } catch (error) {
    if (!DISCONNECT_CODES.has(codeOf(error))) throw error;
  } finally {
    signal?.removeEventListener('abort', disconnect);
    disconnect();
  }
  signal?.throwIfAborted();
  throw new OperatorError('the gateway closed the connection before it answered');
}

async function connectToGateway(dataDir: string): Promise<Socket> {
  let address: ReturnType<typeof socketPath> | undefined;
  try {
    address = socketPath(dataDir);
    const socket = connect(address.path);
    await once(socket, 'connect');
    return socket;
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ENOENT' || code === 'ECONNREFUSED') {
      throw new NotRunningError(`no gateway is running on ${dataDir}; start it, or give its --config`);
    }
    const hint = code === 'EACCES' ? "; run this as the gateway's user, or with sudo" : '';
    throw new OperatorError(`cannot reach the gateway in ${dataDir}: ${fileCause(error)}${hint}`);
  } finally {
    address?.release();
  }
}
