import type { Credentials, IssueOptions } from '../authentication/credentials.js';
import { type Fields, asString, type Value } from '../util/value.js';

export type CredentialAction = 'add' | 'list' | 'rotate' | 'remove';

/** The control commands behind `postern credential`, which also runs them itself when no gateway does. */
export function credentialCommands(
  credentials: Credentials,
): Record<`credential.${CredentialAction}`, (input: Fields) => Value | Promise<Value>> {
  const idIn = (input: Fields): string => asString(input.id) ?? '';
  const optionsIn = (input: Fields): IssueOptions => ({
    length: typeof input.length === 'number' ? input.length : undefined,
    keepSubscriptions: input.keepSubscriptions === true,
  });
  return {
    'credential.add': (input) => credentials.add(idIn(input), optionsIn(input)),
    'credential.rotate': (input) => credentials.rotate(idIn(input), optionsIn(input)),
    'credential.remove': (input) =>
      credentials.remove(idIn(input), optionsIn(input)).then(() => ({ identity: idIn(input) })),
    'credential.list': () => {
      credentials.reload();
      return credentials.list();
    },
  };
}
