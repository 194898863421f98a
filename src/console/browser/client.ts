// Requests to the gateway. The token is kept in localStorage, which the tabs of one origin share, port included.
import type { Actions, Answers, LiveEvent } from '../views.js';

export type Parameters = Readonly<Record<string, string | number | boolean | undefined>>;

const TOKEN = 'postern-session';

export class LoggedOut extends Error {}

let endSession: (cause: string) => void;
/** Resolves to the cause when any request finds that the session is over. */
export const sessionEnded = new Promise<string>((resolve) => (endSession = resolve));

export function hasSession(): boolean {
  return localStorage.getItem(TOKEN) !== null;
}

/** Calls `listener` when another tab logs in or out. A new login in place of an old one needs nothing. */
export function onLoginElsewhere(listener: () => void): void {
  addEventListener('storage', ({ key, oldValue, newValue }) => {
    if (key === TOKEN && (oldValue === null || newValue === null)) listener();
  });
}

export async function logIn(secret: string): Promise<void> {
  localStorage.setItem(TOKEN, await (await call('login', { method: 'POST' }, secret)).text());
}

/** The browser forgets its token even if the gateway cannot be told. */
export async function logOut(): Promise<void> {
  const told = call('logout', { method: 'POST' }).catch(() => undefined);
  localStorage.removeItem(TOKEN);
  await told;
}

export async function ask<Name extends keyof Answers>(
  name: Name,
  input: Parameters = {},
  signal?: AbortSignal,
): Promise<Answers[Name]> {
  // oxlint-disable-next-line typescript/no-unsafe-return -- The server is checked against the same types.
  return (await call(`${name}?${queryOf(input)}`, { signal })).json();
}

export async function act<Name extends keyof Actions>(
  name: Name,
  input: Actions[Name][0],
): Promise<Actions[Name][1]> {
  // oxlint-disable-next-line typescript/no-unsafe-return -- The server is checked against the same types.
  return (await call(name, { method: 'POST', body: JSON.stringify(input) })).json();
}

/** A plain link would not carry the token. */
export async function downloadCsv(input: Parameters, file: string): Promise<void> {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(await (await call(`csv?${queryOf(input)}`)).blob());
  link.download = file;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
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
  secret = localStorage.getItem(TOKEN),
): Promise<Response> {
  const headers = { Authorization: `Bearer ${secret}`, 'Content-Type': 'application/json' };
  const response = await fetch(`/_/console/api/${path}`, { ...options, headers }).catch(() => {
    throw new Error('The gateway does not answer.');
  });
  if (response.ok) return response;
  const cause = (await response.text()) || 'The gateway failed; see its log.';
  // Another tab may have logged in anew meanwhile.
  const isCurrent = [secret, null].includes(localStorage.getItem(TOKEN));
  if (response.status !== 401 || !isCurrent || path === 'login') throw new Error(cause);
  endSession(cause);
  throw new LoggedOut(cause);
}
