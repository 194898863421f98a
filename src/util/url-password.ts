// A URL that a client stores may hold a password. It is used to connect, and never shown.

const LOGIN = /^([a-z][a-z\d+.-]*:\/\/)([^/?#:]*)(:[^/?#]*)?@/i;

/** `mqtt://user:***@host/topic` */
export function maskPassword(url: string): string {
  return url.replace(LOGIN, (whole, scheme: string, user: string, password?: string) =>
    password === undefined ? whole : `${scheme}${user}:***@`,
  );
}

/** `mqtt://host/topic` */
export function withoutLogin(url: string): string {
  return url.replace(LOGIN, '$1');
}
