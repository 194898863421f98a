// What the operator and the log are shown of a queue. A URL's login, path and query may all be secrets.
import { unescape } from 'node:querystring';

const MAX_CAUSE_LENGTH = 200;
const URL_START = /^\w+:\/\//;

export function shownTarget(target: string): string {
  if (!URL_START.test(target)) return target;
  const url = URL.canParse(target) ? new URL(target) : undefined;
  return url ? `${url.protocol}//${url.host}` : 'a malformed URL';
}

/** An error may quote the URL, or its topic, and so may the receiver's answer. */
export function shownCause(cause: string, target: string): string {
  if (!URL_START.test(target)) return cause.slice(0, MAX_CAUSE_LENGTH).toWellFormed();
  if (!URL.canParse(target)) return 'the URL is malformed';
  const { username, password, pathname, search, searchParams } = new URL(target);
  const secrets = [username, password, search.slice(1), ...pathname.split('/'), ...searchParams.values()]
    .flatMap((part) => [part, unescape(part)])
    .filter((part) => part.length > 2)
    .sort((first, second) => second.length - first.length);
  // What is quoted may have been cut short, so that no secret would match it.
  const unquoted = cause.replace(/"(?:[^"\\]|\\.)*"?/g, '…');
  return secrets
    .reduce((text, secret) => text.replaceAll(secret, '…'), unquoted)
    .slice(0, MAX_CAUSE_LENGTH)
    .toWellFormed();
}
