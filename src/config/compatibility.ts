// The settings for clients that were written for another server.
import * as v from 'valibot';
import { DIALECTS } from '../protocol/dialect.js';
import { about, entityId, oneOf, section, text, withDefault } from './setting-types.js';

const compatibility = section({
  dialect: withDefault(
    oneOf(...DIALECTS),
    'tolerant',
    'tolerant takes every spelling that has one meaning. mobius and acme also answer as those servers do. strict is the letter of the standard.',
  ),
  origins: withDefault(
    v.record(text, entityId, 'a map from origins to IDs'),
    {},
    "Maps an origin such as OM2M's user:password to the ID that it stands for. This does not prove the ID.",
  ),
});

export const compatibilityEntries = {
  compatibility: about(v.optional(compatibility, {}), 'For clients that were written for another server.'),
};
