import type { Credentials } from '../authentication/credentials.js';
import { type Fields, asString, type Value } from '../protocol/value.js';

export type CredentialAction = 'add' | 'list' | 'rotate' | 'remove';

/** The control commands behind `postern credential`, which also runs them itself when no gateway does. */
export function credentialCommands(
  credentials: Credentials,
): Record<`credential.${CredentialAction}`, (input: Fields) => Value | Promise<Value>> {
  const idIn = (input: Fields): string => asString(input.id) ?? '';
  return {
    'credential.add': (input) => credentials.add(idIn(input)),
    'credential.rotate': (input) => credentials.rotate(idIn(input)),
    'credential.remove': (input) => credentials.remove(idIn(input)).then(() => ({ identity: idIn(input) })),
    'credential.list': () => {
      credentials.reload();
      return credentials.list();
    },
  };
}
