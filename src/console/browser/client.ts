// Requests to the gateway. The token is kept in sessionStorage, which belongs to one tab and one origin, port included.
import type { Answers, LiveEvent } from '../views.js';

export type Parameters = Readonly<Record<string, string | number | boolean | undefined>>;

const TOKEN = 'postern-session';

export class LoggedOut extends Error {}

export function hasSession(): boolean {
  return sessionStorage.getItem(TOKEN) !== null;
}

export async function logIn(secret: string): Promise<void> {
  sessionStorage.setItem(TOKEN, await (await call('login', { method: 'POST' }, secret)).text());
}

/** The tab forgets its token even if the gateway cannot be told. */
export async function logOut(): Promise<void> {
  const told = call('logout', { method: 'POST' }).catch(() => undefined);
  sessionStorage.removeItem(TOKEN);
  await told;
}

export async function ask<Name extends keyof Answers>(
  name: Name,
  input: Parameters = {},
): Promise<Answers[Name]> {
  // oxlint-disable-next-line typescript/no-unsafe-return -- The server is checked against the same types.
  return (await call(`${name}?${queryOf(input)}`)).json();
}

export async function* liveEvents(signal: AbortSignal): AsyncGenerator<LiveEvent> {
  const reader = (await call('live', { signal })).body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
    const lines = (rest + chunk.value).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) yield JSON.parse(line);
  }
}

export function queryOf(input: Parameters): string {
  const given = Object.entries(input).filter(([, value]) => value !== undefined && value !== '');
  const query = new URLSearchParams(given.map(([name, value]) => [name, String(value)]));
  return query.toString().replaceAll('%2F', '/');
}

async function call(
  path: string,
  options: RequestInit = {},
  secret = sessionStorage.getItem(TOKEN),
): Promise<Response> {
  const headers = { Authorization: `Bearer ${secret}` };
  const response = await fetch(`/_/console/api/${path}`, { ...options, headers }).catch(() => {
    throw new Error('The gateway does not answer.');
  });
  if (response.ok) return response;
  const cause = (await response.text()) || 'The gateway failed; see its log.';
  throw response.status === 401 ? new LoggedOut(cause) : new Error(cause);
}
