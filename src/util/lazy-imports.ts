// Loaded at first use, so that a gateway whose rules need neither does not hold them: cron-parser is 10 MB.
import { createRequire } from 'node:module';
import type * as CronParser from 'cron-parser';
import type IpAddr from 'ipaddr.js';

const require: {
  (name: 'cron-parser'): typeof CronParser;
  (name: 'ipaddr.js'): typeof IpAddr;
} = createRequire(import.meta.url);

export function onDemand<T>(load: () => T): () => T {
  let loaded: T | undefined;
  return () => (loaded ??= load());
}

export const cronParser = onDemand(() => require('cron-parser'));
export const ipaddr = onDemand(() => require('ipaddr.js'));
