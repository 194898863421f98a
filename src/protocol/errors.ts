import { RequestError } from '../util/request-error.js';
import { Status } from './status.js';

export { RequestError };

export function badRequest(message: string): RequestError {
  return new RequestError(Status.badRequest, message);
}

export function unreachable(cause: string): RequestError {
  return new RequestError(Status.unreachable, cause);
}

/** Whether a request failed because its receiver could not be reached, or stayed silent. */
export function isUnanswered(error: unknown): boolean {
  return (
    error instanceof RequestError &&
    (error.status === Status.unreachable || error.status === Status.requestTimeout)
  );
}

/** A failure that the operator can mend: shown as one line, with no stack trace, and exit code 1. */
export class OperatorError extends Error {}

/** Wrong usage or configuration: exit code 2. */
export class UsageError extends OperatorError {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `EADDRINUSE`. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

const LISTEN_CAUSES = new Map<unknown, string>([
  ['EADDRINUSE', 'the port is in use'],
  ['EACCES', 'this user may not open that port'],
  ['EADDRNOTAVAIL', 'this machine has no such address'],
  ['ENOTFOUND', 'the host name is unknown'],
]);

/** `setting` is the key to change, such as `coap.port`. */
export function listenError(setting: string, host: string, port: number, error: unknown): OperatorError {
  const cause = LISTEN_CAUSES.get(codeOf(error)) ?? messageOf(error);
  return new OperatorError(`cannot listen on ${host} port ${port} (${setting}): ${cause}`);
}

export function busy(what: string): RequestError {
  return new RequestError(Status.internalError, `busy: too many ${what} are waiting; try again shortly`);
}
