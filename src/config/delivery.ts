import type { ObjectEntries } from 'valibot';

/** The settings of notifications, announcements and the outbox. */
export const deliveryEntries = {} satisfies ObjectEntries;
