import { credentialDigestOf } from '../authentication/credential-digest.js';
import type { Credentials } from '../authentication/credentials.js';
import type { BrokerStorage } from '../protocol/binding.js';
import type { Store } from '../store/store.js';
import type { Value } from '../util/value.js';

/** The table in which the embedded broker keeps its sessions and retained messages. */
export function openBrokerStorage(store: Store, credentials: Credentials): BrokerStorage {
  const table = store.table<number, Value>('mqtt');
  return {
    isEmpty: () => table.first() === undefined,
    entries: () => table.entries(),
    write: (changes) =>
      store.write(() => {
        for (const { key, value } of changes) {
          if (value === undefined) table.remove(key);
          else table.put(key, value);
        }
      }),
    credentialDigestOf: (identity) => credentialDigestOf(credentials, identity),
  };
}
