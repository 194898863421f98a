import { isIP } from 'node:net';
import * as v from 'valibot';
import {
  about,
  host,
  listOf,
  withDefault,
  section,
  textThat,
  optionalSetting,
  whole,
} from './setting-types.js';

function isPlace(text: string): boolean {
  const [, address = '', prefix] = /^([^/%]+)(?:\/(0|[1-9]\d*))?$/.exec(text) ?? [];
  const family = isIP(address);
  if (family !== 0) return Number(prefix ?? 0) <= (family === 4 ? 32 : 128);
  return v.is(host, text.replace(/^\*\./, ''));
}

const place = textThat(
  isPlace,
  'an address, a block such as 192.0.2.0/24, or a host name such as *.example.org',
);

const delivery = section({
  allow: optionalSetting(
    listOf(place),
    'The only hosts that notification URLs and points of access may lead to. Without it, any host that is not link-local.',
    ['192.168.0.0/16', '*.example.org'],
  ),
  deny: withDefault(
    listOf(place),
    [],
    'Hosts that notification URLs and points of access may never lead to.',
  ),
  timeout: withDefault(whole(1, 300), 10, "Seconds to wait for a recipient's answer."),
  outboxBytes: withDefault(
    whole(65536),
    2 ** 30,
    'The most bytes of undelivered messages and readings to keep. Beyond this, or when the disk runs low, old ones are dropped.',
  ),
  outboxAge: withDefault(whole(1), 604800, 'Seconds to keep an undelivered message before dropping it.'),
});

/** The settings of notifications, announcements and the outbox. */
export const deliveryEntries = {
  delivery: about(
    v.optional(delivery, {}),
    'Notifications, and the outbox that keeps them during an outage.',
  ),
};
