// The Unix socket through which commands reach a running gateway. File permissions authenticate the admin.
import { once } from 'node:events';
import { chmodSync, mkdirSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { fileCause } from '../config/text-file.js';
import { OperatorError, RequestError, UsageError } from '../protocol/errors.js';
import type { Logger } from '../protocol/logger.js';
import { type Fields, isFields, getOwn, quote, asString, type Value } from '../util/value.js';
import { controlFolder, lineOf, messagesFrom, socketPath } from './control-protocol.js';

export interface ControlStream {
  /** Resolves when the client can take more. Rejects once `signal` has aborted. */
  readonly send: (item: Value) => Promise<void>;
  /** Aborts when the client leaves or the gateway stops. */
  readonly signal: AbortSignal;
}

/** The message of an `OperatorError` or a `RequestError` reaches the operator; any other error is logged. */
export type ControlCommand = (input: Fields, stream: ControlStream) => Value | Promise<Value>;
export type ControlCommands = Readonly<Record<string, ControlCommand>>;

export interface Control {
  /** Aborts the commands that are running, and waits for them to end. */
  close(): Promise<void>;
}

const MAX_CLIENTS = 64;
const CLOSE_GRACE_MS = 1000;

/** Call this only with the store's lock held, because it removes any socket that it finds as stale. */
export async function startControl(
  dataDir: string,
  commands: ControlCommands,
  logger: Logger,
): Promise<Control> {
  const running = new Map<AbortController, Promise<void>>();
  const server = createServer((socket) => {
    const stop = new AbortController();
    running.set(
      stop,
      serveConnection(socket, commands, stop, logger).finally(() => running.delete(stop)),
    );
  });
  server.maxConnections = MAX_CLIENTS;
  const release = await listen(server, dataDir);
  server.on('error', (error) => logger.error({ error }, 'the control socket failed'));

  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    const closed = new Promise((resolve) => server.close(resolve));
    for (const stop of running.keys()) stop.abort();
    await Promise.all([closed, ...running.values()]);
    release();
  };
  return { close: () => (closing ??= close()) };
}

async function listen(server: Server, dataDir: string): Promise<() => void> {
  const folder = controlFolder(dataDir);
  let address: ReturnType<typeof socketPath> | undefined;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    chmodSync(folder, 0o700);
    address = socketPath(dataDir);
    rmSync(address.path, { force: true });
    await once(server.listen(address.path), 'listening');
    chmodSync(address.path, 0o600);
    return address.release;
  } catch (error) {
    server.close();
    address?.release();
    throw new OperatorError(`cannot open the control socket in ${folder}: ${fileCause(error)}`);
  }
}

async function serveConnection(
  socket: Socket,
  commands: ControlCommands,
  stop: AbortController,
  logger: Logger,
): Promise<void> {
  const { signal } = stop;
  socket.on('error', () => stop.abort()).on('close', () => stop.abort());
  // A client that says nothing, or reads nothing, must not hold up a shutdown.
  const destroyLater = (): void => void setTimeout(() => socket.destroy(), CLOSE_GRACE_MS).unref();
  signal.addEventListener('abort', destroyLater);

  let drained: Promise<unknown> | undefined;
  const send = async (item: Value): Promise<void> => {
    signal.throwIfAborted();
    if (socket.write(lineOf({ item }))) return;
    await (drained ??= once(socket, 'drain', { signal }).finally(() => (drained = undefined)));
  };

  let answer: string;
  try {
    const { command: name, input } = await requestFrom(socket);
    signal.throwIfAborted();
    const command = getOwn(commands, asString(name) ?? '');
    if (!command)
      throw new OperatorError(
        `the running gateway has no command ${quote(name)}; restart it after an upgrade`,
      );
    answer = lineOf({ result: await command(isFields(input) ? input : {}, { send, signal }) });
  } catch (error) {
    answer = lineOf(failureOf(error, signal, logger));
  }
  socket.end(answer, () => socket.destroy());
  if (!socket.closed) await new Promise((resolve) => socket.once('close', resolve));
}

async function requestFrom(socket: Socket): Promise<Fields> {
  let request: Fields = {};
  for await (request of messagesFrom(socket)) break;
  // Only a socket that is being read notices that its client has left.
  socket.resume();
  return request;
}

function failureOf(error: unknown, signal: AbortSignal, logger: Logger): Fields {
  if (error instanceof OperatorError || error instanceof RequestError) {
    return { error: error.message, usage: error instanceof UsageError };
  }
  if (signal.aborted) return { error: 'the gateway is stopping' };
  logger.error({ error }, 'a control command failed');
  return { error: 'internal error; see the log of the gateway' };
}
