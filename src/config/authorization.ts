import type { ObjectEntries } from 'valibot';

/** The settings of tokens, roles and the servers that may be consulted. */
export const authorizationEntries = {} satisfies ObjectEntries;
